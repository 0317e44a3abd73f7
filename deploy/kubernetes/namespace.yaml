apiVersion: v1
kind: Namespace
metadata:
  name: trafficsketch
  labels:
    # The stricter levels forbid the host's network and NET_RAW, which capture needs.
    pod-security.kubernetes.io/enforce: privileged
