# Settings for `trafficsketch run -c FILE`. Test yours with `trafficsketch check -c FILE`.
# Every setting has a default, which is the value shown unless a comment says otherwise.
# A relative path is taken from the folder of this file.

# This daemon's name. Default: the host name.
# name: edge1

# Where /metrics and the explorer are served. They show who talks to whom, so set a token before
# you leave loopback.
listen: 127.0.0.1:10910

# Who may read them. See docs/http.md. Default: no token, no TLS.
# http:
#   token_file: /etc/trafficsketch/token # clients must send it as a bearer token
#   cert_file: /etc/trafficsketch/http.pem # with this, only HTTPS is served
#   key_file: /etc/trafficsketch/http.key # its key, unencrypted. Default: in cert_file
#   hosts: [sketch.example.net] # more names that a request may be addressed to

# Whom a daemon that is started as root becomes.
# user: nobody

# Traffic is counted in windows of this length (100ms to 24h), aligned to the Unix epoch.
window: 10s

# Gauges cover this much time, rounded up to whole windows. Keep it above the scrape interval,
# so that a burst between two scrapes is not missed.
horizon: 60s

# The share of IP traffic from which a key is heavy. 1% works too. At least 2.72 / sketch.width.
threshold: 0.01

# The most series that one metric by key has for one view. The heaviest are kept.
series_limit: 250

sketch:
  width: 4096 # an estimate is too high by at most 2.72 / width of the total ...
  depth: 4 # ... except with probability e^-depth
  stride: 8 # bits between the prefix lengths that are counted: 1, 2, 4 or 8. Smaller is slower

# How many flows each summary keeps a sample of, for the questions that the sketches cannot answer.
# Up to this many flows, every answer is exact. From 256 to 262144. Daemons may differ in it.
sample_size: 8192

# Names for addresses. See docs/questions.md. Default: none.
# networks:
#   office: [192.0.2.0/25, 2001:db8:1::/48] # the longest match wins
#   acme: 198.51.100.0/24
# databases: [/var/lib/GeoIP/GeoLite2-ASN.mmdb] # of AS numbers or countries; read again on a reload
reverse_dns: false # true asks this host's resolver about the addresses that an answer shows

# The past, by the minute, the hour and the day. See docs/history.md.
history:
  directory: /var/lib/trafficsketch # default: none, and the history is kept in memory
  # size: 2GiB # of all files in the directory. At least 1MiB. Default in memory: 32MiB

# Seeds the hashes; at least 16 bytes. Make one with `openssl rand -hex 32`.
# Daemons that share a broker need the same one. Default: a random one, kept with the history.
# secret_file: /etc/trafficsketch/secret

# Where packets are seen. A point's name is the `view` label of its metrics. Default: none.
points:
  host:
    # A name, or a pattern such as "ppp*". Default: the point's name.
    interface: any # sees a forwarded packet twice, in and out
    # capacity: 500M # bits a second, for any kind of point. Default: the interface's speed, if known
    # tunnels: [vxlan, erspan] # count the packets inside. Also geneve, gre, gtp, tzsp, ipip, or all
    transit: false # true leaves out the host's own traffic, broadcasts and multicast
    nat: false # true also identifies packets without their addresses and ports, for loss across NAT
    direction: both # in, out or both
    # filter: not port 22 # as for tcpdump; needs libpcap
    promiscuous: false # true on a mirror port
    buffer: 16MiB # the kernel's ring. Raise it if capture_dropped_packets_total grows
    workers: 1 # threads, each with a buffer of its own. Raise it if one keeps a core busy
    backend: auto # ring (Linux), scapy (anywhere, but slow), or auto for the first that works

  # A capture file or a folder of them, played once at its own pace, as if now.
  # It takes `filter` and `tunnels` too.
  # replay:
  #   file: monday.pcap

  # NetFlow, IPFIX and sFlow from routers. It takes `buffer` too. See docs/exports.md.
  # routers:
  #   exports: 0.0.0.0:2055 # "[::]:2055" for IPv6 as well
  #   from: [192.0.2.1, 198.51.100.0/24] # default: every sender that no other point lists
  #   sampling_rate: 1000 # default: what the exporters state
  #   default_sampling_rate: 1000 # in place of sampling_rate: only until they state one
  #   input_interfaces: [3, 4] # SNMP indexes; default: all. Points may share an exporter
  #   output_interfaces: [5]
  #   addresses: inside # behind NAT: the source before it and the destination after it

# With a broker, the daemon publishes its points, and its groups can hold other daemons' views.
# See docs/groups.md and docs/broker.md. Default: none.
# broker:
#   url: mqtt://127.0.0.1:1883 # mqtts:// for TLS, by default on port 8883
#   username: edge1 # default: none
#   password_file: /etc/trafficsketch/password
#   ca_file: /etc/trafficsketch/ca.pem # default: the system's certificates
#   cert_file: /etc/trafficsketch/edge1.pem # a client certificate. Default: none
#   key_file: /etc/trafficsketch/edge1.key # its key, unencrypted. Default: in cert_file
#   topic_prefix: trafficsketch
#   queue_size: 30MiB # waits while the broker is away. Default: 5 minutes of summaries
#   max_clock_offset: 5s # senders whose clocks are further off are refused

# Sums of points that see different packets. A group's name is a `view` label too. Default: none.
# groups:
#   border:
#     points: [host, edge2/wan, core*/uplink] # NAME/VIEW is another daemon's; * and ? match many
#     grace: 12s # how long after its end a window waits. Default: half a window (5s at most) + 2s,
#       # and max_clock_offset more if a member is another daemon's
#     forget_after: 1h # a silent view that only a pattern matches is no longer missed after this
#     publish: false # true sends the sum to the broker, for a collector one tier up

# Packet loss: what enters at the ingress points should leave at the egress points. Each is POINT or
# NAME/VIEW, and no pattern. See docs/loss.md. Default: none.
# paths:
#   backbone:
#     ingress: [host]
#     egress: [core1/lan]
#     grace: 12s # as for a group
#   router:
#     through: [eth0, eth1] # in place of ingress and egress: all that this host forwards between these
#     nat: false # true if this host also masquerades

# Limits for what a target may receive. Attacks are found without any. See docs/incidents.md.
# rules:
#   customers:
#     view: [host] # by default, every point and group
#     networks: [203.0.113.0/24] # prefixes or names. By default, every destination
#     never: [203.0.113.53] # no action runs for a target that overlaps these
#     where: [protocol=udp] # only this traffic counts
#     packets_per_second: 20k # either or both
#     bits_per_second: 1G
#     per: address # or /24, /24/48 or network: what the limits hold for
#     hold: 60s # how long it must stay below them before the incident ends
#     actions: [blackhole, chat] # these need `networks`

# What a rule does when an incident starts, and when it ends.
# actions:
#   blackhole:
#     command: [/etc/trafficsketch/gobgp-action, blackhole] # also gets start or end, and the target
#   chat:
#     webhook_file: /etc/trafficsketch/chat-url # or the URL itself, as `webhook: URL`
