apiVersion: v1
kind: Service
metadata:
  name: collector
spec:
  selector: {app.kubernetes.io/name: collector}
  ports:
    - {name: http, port: 10910}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: history
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 3Gi} # the history's size, and room for the file system
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: collector
spec:
  # A history has one daemon, so the old pod must end before the new one starts.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: collector}
  template:
    metadata:
      labels: {app.kubernetes.io/name: collector}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10910
        runAsGroup: 10910
        fsGroup: 10910
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: trafficsketch
          image: trafficsketch
          args: [run, -c, /etc/trafficsketch/collector.yaml]
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
          # No limit on memory, since its need grows with the number of nodes.
          resources:
            requests: {cpu: 250m, memory: 512Mi}
          readinessProbe:
            httpGet: {port: 10910, path: /healthz}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {port: 10910, path: /healthz}
            initialDelaySeconds: 15
            timeoutSeconds: 5
          volumeMounts:
            - {name: settings, mountPath: /etc/trafficsketch}
            - {name: secrets, mountPath: /run/secrets/trafficsketch}
            - {name: history, mountPath: /var/lib/trafficsketch}
      volumes:
        - name: settings
          configMap: {name: collector}
        - name: history
          persistentVolumeClaim: {claimName: history}
        - name: secrets
          secret:
            secretName: trafficsketch
            defaultMode: 0440
            items:
              - {key: secret, path: secret}
              - {key: collector-password, path: password}
              - {key: token, path: token}
