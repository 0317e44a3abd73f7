# One group, because its rules run in order: the thresholds are there before the alerts read them.
# Series are matched with `ignoring`, never `on`, so that every label of a target keeps it apart.
# A threshold is read with `max`: two replicas give it twice, and `scalar` of two series is NaN.
groups:
  - name: trafficsketch
    rules:
      # ---- Thresholds ----

      # A flow has over this share of a view's bytes, and over this rate (10 Mbit/s).
      - {record: "trafficsketch:flow_share:threshold", expr: vector(0.25)}
      - {record: "trafficsketch:flow_least_bytes_per_second:threshold", expr: vector(10e6 / 8)}
      # And that view's link is over this full. Without a capacity, it counts as 100 Mbit/s.
      - {record: "trafficsketch:load_ratio:threshold", expr: vector(0.8)}
      - {record: "trafficsketch:assumed_capacity_bits_per_second:threshold", expr: vector(100e6)}
      # A flow has over this rate (500 Mbit/s), whatever its share.
      - {record: "trafficsketch:flow_bytes_per_second:threshold", expr: vector(500e6 / 8)}
      # A path loses over this share of its packets, and over this many in one horizon.
      - {record: "trafficsketch:loss_ratio:threshold", expr: vector(0.005)}
      - {record: "trafficsketch:lost_packets:threshold", expr: vector(20)}
      # A flood is over all three. The sources are those of one horizon.
      - {record: "trafficsketch:flood_single_packet_flow_ratio:threshold", expr: vector(0.8)}
      - {record: "trafficsketch:flood_sources:threshold", expr: vector(10000)}
      - {record: "trafficsketch:flood_packets_per_second:threshold", expr: vector(1000)}
      # A victim hears from over this share of the sources.
      - {record: "trafficsketch:victim_share:threshold", expr: vector(0.25)}
      # A point drops over this share of its frames in five minutes.
      - {record: "trafficsketch:drop_ratio:threshold", expr: vector(0.001)}
      # A point has over this many errors of one reason for each datagram of flow exports.
      - {record: "trafficsketch:export_error_ratio:threshold", expr: vector(0.01)}
      # A path is valid for less than this share of five minutes.
      - {record: "trafficsketch:path_valid_ratio:threshold", expr: vector(0.75)}
      # Over this many messages are rejected for one reason in ten minutes.
      - {record: "trafficsketch:rejected_messages:threshold", expr: vector(0)}
      # A view's latest window ended longer ago than this many windows plus this many seconds.
      - {record: "trafficsketch:stale_windows:threshold", expr: vector(2)}
      - {record: "trafficsketch:stale_seconds:threshold", expr: vector(30)}

      # ---- Links and names ----

      # Set this to where you serve docs/alerts.md.
      - {record: "trafficsketch:runbook", expr: vector(1), labels: {url: docs/alerts.md}}
      # Where a browser finds a daemon's page. INSTANCE stands for the address that is scraped.
      - {record: "trafficsketch:explorer", expr: vector(1), labels: {url: "http://INSTANCE"}}

      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "1", name: ICMP}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "2", name: IGMP}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "4", name: IPIP}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "6", name: TCP}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "17", name: UDP}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "33", name: DCCP}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "41", name: IPv6}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "46", name: RSVP}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "47", name: GRE}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "50", name: ESP}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "51", name: AH}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "58", name: ICMPv6}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "88", name: EIGRP}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "89", name: OSPF}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "103", name: PIM}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "112", name: VRRP}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "115", name: L2TP}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "132", name: SCTP}}
      - {record: "trafficsketch:protocol", expr: "1", labels: {number: "136", name: UDPLite}}

      # ---- Incidents ----

      # The daemon has judged and waited already, so there is no `for`. A point and its group both
      # have the incident, and not for quite the same time, so the views are in the summary.
      - alert: TrafficsketchIncident
        expr: max without (view) (trafficsketch_incident)
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.target }} gets
            {{ if eq $labels.kind "syn-flood" }}a SYN flood
            {{- else if eq $labels.kind "udp-flood" }}a UDP flood
            {{- else if eq $labels.kind "icmp-flood" }}an ICMP flood
            {{- else if eq $labels.kind "fragments" }}a flood of fragments
            {{- else if eq $labels.kind "reflection" }}a reflection attack
            {{- else if eq $labels.kind "volume" }}too much traffic
            {{- else }}an attack of the kind {{ $labels.kind }}{{ end }} in
            {{ range $i, $seen := query (printf
            "trafficsketch_incident{job=%q, instance=%q, rule=%q, target=%q, kind=%q}"
            $labels.job $labels.instance $labels.rule $labels.target $labels.kind)
            | sortByLabel "view" }}
            {{- if $i }}, {{ end }}{{ $seen.Labels.view }}{{ end }} on {{ $labels.instance }}, by
            the rule {{ $labels.rule }}.
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#incident'
          explorer_url: >-
            {{ query "trafficsketch:explorer" | first | label "url"
            | reReplaceAll "INSTANCE" $labels.instance -}}
            /#page=incident&view={{ query (printf
            "trafficsketch_incident{job=%q, instance=%q, rule=%q, target=%q, kind=%q}"
            $labels.job $labels.instance $labels.rule $labels.target $labels.kind)
            | sortByLabel "view" | first | label "view" | urlquery -}}
            &target={{ $labels.target | urlquery }}&kind={{ $labels.kind | urlquery }}

      # After a restart, a counter may rise before its first scrape, and `increase` misses that.
      # So here and below, a counter that is new and not 0 counts too.
      - alert: TrafficsketchIncidentsRefused
        expr: |
          increase(trafficsketch_incidents_refused_total[10m]) > 0
            or trafficsketch_incidents_refused_total > 0
              unless last_over_time(trafficsketch_incidents_refused_total[1d] offset 10m)
        labels: {severity: warning}
        annotations:
          summary: "The rule {{ $labels.rule }} on {{ $labels.instance }} has too many incidents."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#incidents-refused'

      - alert: TrafficsketchActionFailed
        expr: |
          increase(trafficsketch_action_failures_total[10m]) > 0
            or trafficsketch_action_failures_total > 0
              unless last_over_time(trafficsketch_action_failures_total[1d] offset 10m)
        labels: {severity: critical}
        annotations:
          summary: "The action {{ $labels.action }} on {{ $labels.instance }} has failed."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#action-failed'

      # The other reasons are the operator's own wish.
      - alert: TrafficsketchActionWithheld
        expr: |
          increase(trafficsketch_actions_withheld_total{reason!~"never|outside"}[10m]) > 0
            or trafficsketch_actions_withheld_total{reason!~"never|outside"} > 0
              unless last_over_time(trafficsketch_actions_withheld_total[1d] offset 10m)
        labels: {severity: warning}
        annotations:
          summary: >-
            The action {{ $labels.action }} on {{ $labels.instance }} was not run:
            {{ $labels.reason }}.
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#action-withheld'

      # ---- Traffic ----

      # A capacity holds for each direction. The first release does not tell directions apart.
      - record: trafficsketch:busier_direction_bits_per_second
        expr: |
          8 * (
            max without (direction) (trafficsketch_direction_bytes_per_second)
              or trafficsketch_ip_bytes_per_second
          )

      # A flow's share matters only where others may go short.
      - record: trafficsketch:load_ratio
        expr: |
          trafficsketch:busier_direction_bits_per_second / trafficsketch_capacity_bits_per_second
            or trafficsketch:busier_direction_bits_per_second
              / scalar(max(trafficsketch:assumed_capacity_bits_per_second:threshold))

      - record: trafficsketch:heavy_flow_share
        expr: |
          (
            trafficsketch_heavy_flow_bytes_per_second
              > scalar(max(trafficsketch:flow_least_bytes_per_second:threshold))
          )
            / ignoring (source, destination, protocol, source_port, destination_port)
              group_left () (
                trafficsketch_ip_bytes_per_second
                  and trafficsketch:load_ratio > scalar(max(trafficsketch:load_ratio:threshold))
              )
            > scalar(max(trafficsketch:flow_share:threshold))

      # Several views may see one flow, and only one of them tells of it. The rule reads its own
      # last result and keeps to that view, since each change of view would restart `for`.
      - record: trafficsketch:heavy_flow_share:chosen
        expr: |
          topk without (instance, view) (
            1,
            Inf * (trafficsketch:heavy_flow_share and trafficsketch:heavy_flow_share:chosen)
              or trafficsketch:heavy_flow_share
          )

      - alert: TrafficsketchHeavyFlowShare
        expr: trafficsketch:heavy_flow_share and trafficsketch:heavy_flow_share:chosen
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ range query (printf "max by (name) (trafficsketch:protocol{number=%q})"
            $labels.protocol) }}{{ .Labels.name }}
            {{- else }}Protocol {{ $labels.protocol }}{{ end }}
            from {{ $labels.source }}
            {{- if ne $labels.source_port "0" }} port {{ $labels.source_port }}{{ end }}
            to {{ $labels.destination }}
            {{- if ne $labels.destination_port "0" }} port {{ $labels.destination_port }}{{ end }}
            has {{ $value | humanizePercentage }} of the bytes in {{ $labels.view }} on
            {{ $labels.instance }}.
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#heavy-flow-share'
          explorer_url: &flow_in_explorer >-
            {{ query "trafficsketch:explorer" | first | label "url"
            | reReplaceAll "INSTANCE" $labels.instance -}}
            /#key=flow&by=bytes&view={{ $labels.view | urlquery -}}
            &where={{ print "source=" $labels.source | urlquery -}}
            &where={{ print "destination=" $labels.destination | urlquery -}}
            &from={{ query "1000 * (time() - 900)" | first | value | printf "%.0f" -}}
            &to={{ query "1000 * time()" | first | value | printf "%.0f" }}

      - record: trafficsketch:heavy_flow_rate
        expr: |
          8 * (
            trafficsketch_heavy_flow_bytes_per_second
              > scalar(max(trafficsketch:flow_bytes_per_second:threshold))
          )

      - record: trafficsketch:heavy_flow_rate:chosen
        expr: |
          topk without (instance, view) (
            1,
            Inf * (trafficsketch:heavy_flow_rate and trafficsketch:heavy_flow_rate:chosen)
              or trafficsketch:heavy_flow_rate
          )

      - alert: TrafficsketchHeavyFlowRate
        expr: trafficsketch:heavy_flow_rate and trafficsketch:heavy_flow_rate:chosen
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ range query (printf "max by (name) (trafficsketch:protocol{number=%q})"
            $labels.protocol) }}{{ .Labels.name }}
            {{- else }}Protocol {{ $labels.protocol }}{{ end }}
            from {{ $labels.source }}
            {{- if ne $labels.source_port "0" }} port {{ $labels.source_port }}{{ end }}
            to {{ $labels.destination }}
            {{- if ne $labels.destination_port "0" }} port {{ $labels.destination_port }}{{ end }}
            has {{ $value | humanize }}bit/s in {{ $labels.view }} on {{ $labels.instance }}.
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#heavy-flow-rate'
          explorer_url: *flow_in_explorer

      - record: trafficsketch:path_lost_packets
        expr: trafficsketch_path_lost_packets_per_second * trafficsketch_path_compared_seconds

      # The figures come from valid windows alone, so an invalid one must not restart `for`.
      # Where there are none for a moment, the last ones stand.
      - alert: TrafficsketchPacketLoss
        expr: |
          last_over_time(trafficsketch_path_loss_ratio[90s])
              > scalar(max(trafficsketch:loss_ratio:threshold))
            and last_over_time(trafficsketch_path_loss_ratio[90s])
              > last_over_time(trafficsketch_path_floor_ratio[90s])
            and last_over_time(trafficsketch:path_lost_packets[90s])
              > scalar(max(trafficsketch:lost_packets:threshold))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.path }} on {{ $labels.instance }} loses {{ $value | humanizePercentage }}
            of its packets.
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#packet-loss'
          explorer_url: &path_in_explorer >-
            {{ query "trafficsketch:explorer" | first | label "url"
            | reReplaceAll "INSTANCE" $labels.instance -}}
            /#page=path&path={{ $labels.path | urlquery }}

      - record: trafficsketch:victim_share
        expr: |
          trafficsketch_destination_fanin
            / ignoring (destination) group_left trafficsketch_distinct_sources
            > scalar(max(trafficsketch:victim_share:threshold))

      # A busy server also has many sources and flows of one packet. A daemon with incidents tells
      # the two apart by itself.
      - record: trafficsketch:not_attacked
        expr: |
          trafficsketch_distinct_sources
            and ignoring (view, rule) trafficsketch_incidents_total{rule="attacks"}
            unless ignoring (rule, target, kind) trafficsketch_incident{rule="attacks"}

      # The first release has no incidents. There, a view has a server of DNS or NTP if a minute's
      # lookups, and a minute's answers too, are enough for half of the sources.
      - record: trafficsketch:serves_lookups
        expr: |
          60 * sum without (protocol, destination_port) (
            trafficsketch_heavy_destination_port_packets_per_second{
              protocol="17", destination_port=~"53|123"
            }
          ) > trafficsketch_distinct_sources / 2
          and 60 * sum without (protocol, source_port) (
            trafficsketch_heavy_source_port_packets_per_second{protocol="17", source_port=~"53|123"}
          ) > trafficsketch_distinct_sources / 2
          unless ignoring (view, rule) trafficsketch_incidents_total

      # Victims are in the summary. As a label, each change of victim would restart `for`.
      - alert: TrafficsketchFlood
        expr: |
          trafficsketch_distinct_sources > scalar(max(trafficsketch:flood_sources:threshold))
            and trafficsketch_single_packet_flow_ratio
              > scalar(max(trafficsketch:flood_single_packet_flow_ratio:threshold))
            and trafficsketch_ip_packets_per_second
              > scalar(max(trafficsketch:flood_packets_per_second:threshold))
            unless trafficsketch:not_attacked
            unless trafficsketch:serves_lookups
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            A flood from {{ $value | humanize }} sources in {{ $labels.view }} on
            {{ $labels.instance }} is aimed at
            {{ range $i, $victim := query (printf
            "topk(3, trafficsketch:victim_share{job=%q, instance=%q, view=%q})"
            $labels.job $labels.instance $labels.view) | sortByLabel "destination" }}
            {{- if $i }}, {{ end }}{{ $victim.Labels.destination }}
            {{- else }}no single address{{ end }}.
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#flood'
          explorer_url: >-
            {{ query "trafficsketch:explorer" | first | label "url"
            | reReplaceAll "INSTANCE" $labels.instance -}}
            /#key=destination&by=packets&view={{ $labels.view | urlquery -}}
            &from={{ query "1000 * (time() - 900)" | first | value | printf "%.0f" -}}
            &to={{ query "1000 * time()" | first | value | printf "%.0f" }}

      # ---- Whether the figures can be trusted ----

      # Only points have capture_up. A group would repeat the drops of its points.
      - alert: TrafficsketchCaptureDrops
        expr: |
          rate(trafficsketch_capture_dropped_packets_total[5m])
            / (
              rate(trafficsketch_capture_dropped_packets_total[5m])
                + rate(trafficsketch_packets_total[5m])
            )
            > scalar(max(trafficsketch:drop_ratio:threshold))
            and trafficsketch_capture_up
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.view }} on {{ $labels.instance }} drops {{ $value | humanizePercentage }}
            of its frames uncounted.
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#capture-drops'

      - alert: TrafficsketchCaptureDown
        expr: trafficsketch_capture_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.view }} on {{ $labels.instance }} cannot see packets."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#capture-down'

      - alert: TrafficsketchWindowsDropped
        expr: increase(trafficsketch_capture_dropped_windows_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.view }} on {{ $labels.instance }} drops whole windows."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#windows-dropped'

      - alert: TrafficsketchExporterSilent
        expr: increase(trafficsketch_export_datagrams_total[5m]) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.view }} on {{ $labels.instance }} gets no flow exports."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#exporter-silent'

      # Records without counts, such as NAT events, are no traffic, so nothing is lost with them.
      # `for` outlasts the range, so that the wait for templates after a restart stays quiet.
      - alert: TrafficsketchExportErrors
        expr: |
          rate(trafficsketch_export_errors_total{reason!="no_counts"}[5m])
            / ignoring (reason) group_left rate(trafficsketch_export_datagrams_total[5m])
            > scalar(max(trafficsketch:export_error_ratio:threshold))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.view }} on {{ $labels.instance }} has errors in its flow exports:
            {{ $labels.reason }}.
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#export-errors'

      - alert: TrafficsketchSearchCutShort
        expr: avg_over_time(trafficsketch_search_complete[5m]) < 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.view }} on {{ $labels.instance }} may lack heavy keys."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#search-cut-short'

      - alert: TrafficsketchPointMissing
        expr: trafficsketch_group_point_missing == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.view }} on {{ $labels.instance }} is missing {{ $labels.point }}."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#point-missing'

      # An average, because a path that is invalid on and off compares little.
      # Every path starts with one invalid window, which can be a day long.
      - alert: TrafficsketchPathInvalid
        expr: |
          avg_over_time(trafficsketch_path_valid[5m])
            < scalar(max(trafficsketch:path_valid_ratio:threshold))
            and sum without (reason) (trafficsketch_path_invalid_windows_total) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.path }} on {{ $labels.instance }} cannot measure loss
            {{- range $i, $cause := query (printf
            "rate(trafficsketch_path_invalid_windows_total{job=%q, instance=%q, path=%q}[10m]) > 0"
            $labels.job $labels.instance $labels.path) | sortByLabel "reason" }}
            {{- if $i }},{{ else }}:{{ end }} {{ $cause.Labels.reason }}{{ end }}.
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#path-invalid'
          explorer_url: *path_in_explorer

      - alert: TrafficsketchMessagesRejected
        expr: |
          increase(trafficsketch_messages_rejected_total[10m])
            > scalar(max(trafficsketch:rejected_messages:threshold))
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} rejects messages: {{ $labels.reason }}."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#messages-rejected'

      # The age at the scrape, so that the scrape interval does not add to it.
      - alert: TrafficsketchStaleReport
        expr: |
          timestamp(trafficsketch_window_end_timestamp_seconds)
            - trafficsketch_window_end_timestamp_seconds
            > ignoring (view) group_left
              trafficsketch_window_seconds * scalar(max(trafficsketch:stale_windows:threshold))
                + scalar(max(trafficsketch:stale_seconds:threshold))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            The latest window of {{ $labels.view }} on {{ $labels.instance }} ended
            {{ $value | humanizeDuration }} ago.
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#stale-report'

      # ---- The daemon ----

      # A daemon in a job of another name is known by its metrics. They vanish when it is down, so
      # the rule reads its own last result.
      - record: trafficsketch:up
        expr: |
          up{job="trafficsketch"}
            or (up and ignoring (version) (trafficsketch_build_info or trafficsketch:up))

      - alert: TrafficsketchDaemonDown
        expr: trafficsketch:up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#daemon-down'

      - alert: TrafficsketchBrokerDisconnected
        expr: trafficsketch_broker_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not connected to its broker."
          runbook_url: >-
            {{ query "trafficsketch:runbook" | first | label "url" }}#broker-disconnected

      # A subscription is refused once, often before the first scrape.
      - alert: TrafficsketchBrokerRefuses
        expr: |
          increase(trafficsketch_broker_refusals_total[10m]) > 0
            or trafficsketch_broker_refusals_total > 0
              unless last_over_time(trafficsketch_broker_refusals_total[1d] offset 10m)
        labels: {severity: warning}
        annotations:
          summary: "The broker does not let {{ $labels.instance }} {{ $labels.operation }}."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#broker-refuses'

      - alert: TrafficsketchSummariesDropped
        expr: increase(trafficsketch_summaries_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops summaries that it could not send."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#summaries-dropped'

      # This counter is absent until the first failure.
      - alert: TrafficsketchOutputFailed
        expr: |
          increase(trafficsketch_output_failures_total[10m]) > 0
            or trafficsketch_output_failures_total > 0
              unless last_over_time(trafficsketch_output_failures_total[1d] offset 10m)
        labels: {severity: warning}
        annotations:
          summary: "The output {{ $labels.output }} of {{ $labels.instance }} has failed."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#output-failed'

      - alert: TrafficsketchReloadFailed
        expr: trafficsketch_last_reload_successful == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not reload its settings."
          runbook_url: '{{ query "trafficsketch:runbook" | first | label "url" }}#reload-failed'

      - alert: TrafficsketchHistoryUnwritable
        expr: trafficsketch_history_writable == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its history."
          runbook_url: >-
            {{ query "trafficsketch:runbook" | first | label "url" }}#history-unwritable
