# This host's traffic on a dashboard. See docs/docker.md.
#
#   docker compose -f deploy/compose.yaml up -d --build
#
# The daemon needs the host's network to see its interfaces. The others join it there, because a
# bridged container cannot reach the host's loopback. So each one must bind 127.0.0.1 by itself.
name: trafficsketch

x-server: &server
  network_mode: host
  restart: unless-stopped
  cap_drop: [ALL]

x-unprivileged-server: &unprivileged-server
  <<: *server
  security_opt: ["no-new-privileges:true"]

services:
  secrets:
    image: &mosquitto eclipse-mosquitto:2.0.22
    network_mode: none
    entrypoint: [sh, /compose/make-secrets, /daemon, /broker]
    volumes:
      - ./compose:/compose:ro
      - daemon-secrets:/daemon
      - broker-secrets:/broker

  trafficsketch:
    <<: *server
    build: ..
    command: ${TRAFFICSKETCH_COMMAND:-run -c /compose/trafficsketch.yaml}
    # Without no-new-privileges, under which older engines ignore a file capability.
    cap_add: [NET_RAW]
    read_only: true
    volumes:
      - ./compose:/compose:ro
      - daemon-secrets:/etc/trafficsketch:ro
      - history:/var/lib/trafficsketch
    depends_on:
      secrets: {condition: service_completed_successfully}
      mosquitto: {condition: service_started}

  mosquitto:
    <<: *unprivileged-server
    image: *mosquitto
    user: "1883:1883"
    command: [mosquitto, -c, /etc/mosquitto/mosquitto.conf]
    volumes:
      - ./mosquitto/mosquitto.conf:/etc/mosquitto/mosquitto.conf:ro
      - ./mosquitto/acl:/etc/mosquitto/acl:ro
      - broker-secrets:/etc/mosquitto/private
    depends_on:
      secrets: {condition: service_completed_successfully}

  prometheus:
    <<: *unprivileged-server
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.size=2GB
      - --web.listen-address=127.0.0.1:9090
      - --web.external-url=http://127.0.0.1:9090
      # By default any web page that you open may read the API.
      - --web.cors.origin=http://127.0.0.1:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *unprivileged-server
    image: grafana/grafana:12.4.12
    environment:
      PROMETHEUS_URL: http://127.0.0.1:9090
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_SERVER_HTTP_PORT: "3000"
      # Any web site could otherwise point its own name here, and read the dashboard.
      GF_SERVER_DOMAIN: 127.0.0.1
      GF_SERVER_ENFORCE_DOMAIN: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/trafficsketch.json
      # Everything is provisioned, so there is no account, and no default password to forget.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      # No calls home.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro

volumes:
  daemon-secrets:
  broker-secrets:
  history:
  prometheus:
