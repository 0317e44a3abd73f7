# The daemon on each node. Its name is the node's host name.

# The pod has the node's network, where any other address might be public.
listen: 127.0.0.1:10910
secret_file: /run/secrets/trafficsketch/secret

# The pattern matches a node's own adapters, such as eth0, ens5 and enp1s0, but not eni*, which
# lead to pods on AWS. With `tunnels`, traffic on an overlay counts for the pods, not their nodes.
points:
  received: {interface: "e[nt][!i]*", direction: in, tunnels: [vxlan, geneve, ipip]}
  sent: {interface: "e[nt][!i]*", direction: out, tunnels: [vxlan, geneve, ipip]}

broker:
  url: mqtt://broker:1883
  username: node
  password_file: /run/secrets/trafficsketch/password
