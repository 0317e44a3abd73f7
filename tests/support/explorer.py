"""`trafficsketch explore` in a process of its own."""

import json
import re
from urllib.parse import urlencode

from tests.support.daemon import Daemon
from tests.support.waiting import wait_for


class Explorer(Daemon):
    """As a `with` block, it is serving, and may still be reading."""

    def __init__(self, folder, *arguments, listen="127.0.0.1:0", **options):
        arguments = ["explore", *map(str, arguments), *(["--listen", listen] if listen else [])]
        super().__init__(folder, None, arguments=arguments, **options)

    def __enter__(self):
        def address():
            assert self.process.poll() is None, self.log
            return re.search(r"^http://127.0.0.1:(\d+)/$", self.log, re.MULTILINE)

        self.port = int(wait_for(address, "the address")[1])
        return self

    def __exit__(self, *_):
        self.kill()
        assert "Traceback" not in self.log

    def wait_until_read(self):
        wait_for(lambda: self.report()["recording"]["progress"] is None, "the end of the reading")
        return self

    def ask(self, route, **parameters):
        """A name such as `from_` loses its underscore."""
        given = {name.rstrip("_"): value for name, value in parameters.items()}
        status, text = self.get(f"/api/{route}?{urlencode(given, doseq=True)}")
        assert status == 200, text
        return json.loads(text)
