"""Passes on a real daemon's pages with its report changed, as another version would serve it."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

_HEADERS_PASSED_ON = ("Content-Type", "Content-Security-Policy")


@contextlib.contextmanager
def relay(daemon, change):
    """Gives the relay's URL. `change` is called with each report, and changes it in place."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            with _fetch(daemon.url + self.path) as answer:
                body = answer.read()
            if self.path == "/api/report":
                report = json.loads(body)
                change(report)
                body = json.dumps(report).encode()
            self.send_response(answer.status)
            for name in _HEADERS_PASSED_ON:
                self.send_header(name, answer.headers[name])
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def _fetch(url):
    try:
        return build_opener(ProxyHandler({})).open(url)
    except HTTPError as refusal:  # which is passed on like any other answer
        return refusal


def add_key(report, name, fields):
    """Lists a new key first. Its one row has these fields, and the top source's counts."""
    report["keys"] = {name: list(fields), **report["keys"]}
    for view in report["views"].values():
        if view["horizon"]:
            heavy = view["horizon"]["heavy"]
            heavy[name] = {
                unit: [_counts_of(row) | fields for row in rows[:1]]
                for unit, rows in heavy["source"].items()
            }


def _counts_of(row):
    return {name: value for name, value in row.items() if name != "source"}
