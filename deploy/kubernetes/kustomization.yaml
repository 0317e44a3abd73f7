# A daemon on each node, a broker, and a collector that adds up the nodes. See docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: trafficsketch

resources: [namespace.yaml, node.yaml, broker.yaml, collector.yaml]

# No image is published, so name the one that you have pushed.
images:
  - {name: trafficsketch, newName: registry.example.net/trafficsketch, newTag: "1"}

# A generated name changes with the content, so new settings restart the pods that use them.
configMapGenerator:
  - {name: node, files: [settings/node.yaml]}
  - {name: broker, files: [settings/mosquitto.conf, settings/acl]}
  - {name: collector, files: [settings/collector.yaml]}
