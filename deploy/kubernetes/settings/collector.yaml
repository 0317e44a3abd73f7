# The daemon that adds up the nodes.

name: collector
listen: 0.0.0.0:10910
http:
  token_file: /run/secrets/trafficsketch/token # every pod can reach this one
secret_file: /run/secrets/trafficsketch/secret

# The volume's top belongs to root, so the daemon makes a directory of its own inside.
history: {directory: /var/lib/trafficsketch/history, size: 2GiB}

# A packet between two nodes is in both groups, so do not add them up.
# Nodes come and go, so a silent one is soon no longer missed.
groups:
  received: {points: ["*/received"], forget_after: 10m}
  sent: {points: ["*/sent"], forget_after: 10m}

broker:
  url: mqtt://broker:1883
  username: collector
  password_file: /run/secrets/trafficsketch/password
