apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: node
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: node}
  template:
    metadata:
      labels: {app.kubernetes.io/name: node}
    spec:
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet # or the broker's name would not resolve
      nodeSelector: {kubernetes.io/os: linux}
      tolerations:
        - operator: Exists # tainted nodes have traffic too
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
          # Not `command`: the image's entry point passes NET_RAW on to the daemon.
          args: [run, -c, /etc/trafficsketch/node.yaml]
          securityContext:
            # The entry point gets NET_RAW from a file capability, which older runtimes
            # ignore without this.
            allowPrivilegeEscalation: true
            capabilities: {drop: [ALL], add: [NET_RAW]}
            readOnlyRootFilesystem: true
          # No limit on CPU: a capture that is throttled drops frames.
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 512Mi}
          livenessProbe:
            httpGet: {host: 127.0.0.1, port: 10910, path: /healthz}
            initialDelaySeconds: 15
            timeoutSeconds: 5
          volumeMounts:
            - {name: settings, mountPath: /etc/trafficsketch}
            - {name: secrets, mountPath: /run/secrets/trafficsketch}
      volumes:
        - name: settings
          configMap: {name: node}
        - name: secrets
          secret:
            secretName: trafficsketch
            defaultMode: 0440
            items:
              - {key: secret, path: secret}
              - {key: node-password, path: password}
