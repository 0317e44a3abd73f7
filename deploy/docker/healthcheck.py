#!/opt/trafficsketch/bin/python3 -IS
"""The image's health check: exits with 0 if $TRAFFICSKETCH_HEALTH_URL answers with 200."""

import os
import ssl
import sys
from http.client import HTTPException
from urllib import error, request

url = os.environ["TRAFFICSKETCH_HEALTH_URL"]
# The certificate is for the daemon's public name, and nothing secret is sent.
tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
tls.check_hostname = False
tls.verify_mode = ssl.CERT_NONE
# Docker hands its proxy settings to every container.
opener = request.build_opener(request.ProxyHandler({}), request.HTTPSHandler(context=tls))
try:
    opener.open(url, timeout=5).close()
except error.HTTPError as answer:
    sys.exit(f"{url} answers {answer.code}: {answer.read(1000).decode(errors='replace').strip()}")
except (OSError, HTTPException, ValueError) as problem:
    sys.exit(f"{url}: {problem}. Does TRAFFICSKETCH_HEALTH_URL match `listen` and `http`?")
