# Any Debian or Ubuntu image with Python 3.11 or later and its venv module. See docs/docker.md.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
WORKDIR /source
COPY scripts/system-packages ./
RUN ./system-packages build
COPY pyproject.toml setup.py README.md LICENSE ./
COPY src src
RUN python3 -m venv /opt/trafficsketch \
    && /opt/trafficsketch/bin/pip install --no-cache-dir . \
    && /opt/trafficsketch/bin/pip uninstall --yes pip setuptools

FROM ${BASE}
# Debian keeps only the latest version of a package, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends libcap2-bin libpcap0.8 \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10910 --user-group --no-create-home --shell /usr/sbin/nologin trafficsketch \
    && install -d -o 10910 -g 10910 -m 700 /var/lib/trafficsketch
# The python images come without bytecode, and the daemon's user cannot write any. So each health
# check would compile the standard library afresh.
RUN python3 -m compileall -q -x '/(test|idlelib|lib2to3|tkinter|turtledemo|site-packages)/' \
    "$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
COPY --from=build /opt/trafficsketch /opt/trafficsketch
# Permitted, not effective: an effective file capability makes exec fail under --cap-drop ALL.
# It is set in this stage because not every builder copies file capabilities.
RUN cp --dereference /opt/trafficsketch/bin/python3 /opt/trafficsketch/bin/python-net-raw \
    && setcap cap_net_raw=p /opt/trafficsketch/bin/python-net-raw
COPY deploy/docker/entrypoint.py /usr/local/bin/trafficsketch
COPY deploy/docker/healthcheck.py /usr/local/bin/healthcheck
RUN chmod 755 /usr/local/bin/trafficsketch /usr/local/bin/healthcheck

USER 10910:10910
EXPOSE 10910
ENV TRAFFICSKETCH_HEALTH_URL=http://127.0.0.1:10910/healthz
HEALTHCHECK --interval=15s --timeout=10s --start-period=15s CMD ["/usr/local/bin/healthcheck"]
ENTRYPOINT ["/usr/local/bin/trafficsketch"]
# This listens on loopback, since capture needs the host's network, where 0.0.0.0 would be public.
CMD ["run", "--history", "/var/lib/trafficsketch"]
