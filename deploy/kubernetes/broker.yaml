apiVersion: v1
kind: Service
metadata:
  name: broker
spec:
  selector: {app.kubernetes.io/name: broker}
  ports:
    - {name: mqtt, port: 1883}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: broker
spec:
  # Two brokers at once would part the nodes from the collector.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: broker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: broker}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1883
        runAsGroup: 1883
        fsGroup: 1883
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # Mosquitto reads only hashed passwords. -U hashes a file in place, so that none
        # shows in the node's list of processes.
        - name: hash-passwords
          image: eclipse-mosquitto:2.0.22
          command:
            - sh
            - -ec
            - |
              umask 077
              for user in node collector; do
                echo "$user:$(cat /run/secrets/trafficsketch/$user)"
              done >/mosquitto/private/passwords
              mosquitto_passwd -U /mosquitto/private/passwords
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /run/secrets/trafficsketch}
            - {name: private, mountPath: /mosquitto/private}
      containers:
        - name: mosquitto
          image: eclipse-mosquitto:2.0.22
          command: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
          resources:
            requests: {cpu: 50m, memory: 64Mi}
          volumeMounts:
            - {name: settings, mountPath: /mosquitto/config}
            - {name: private, mountPath: /mosquitto/private}
      volumes:
        - name: settings
          configMap: {name: broker}
        - name: private
          emptyDir: {medium: Memory}
        - name: secrets
          secret:
            secretName: trafficsketch
            defaultMode: 0440
            items:
              - {key: node-password, path: node}
              - {key: collector-password, path: collector}
