"""A real Mosquitto, on loopback or on a test host."""

import contextlib
import getpass
import socket
import subprocess

from paho.mqtt import client as mqtt

from tests.support import needs
from tests.support.waiting import wait_for


class Mosquitto:
    def __init__(self, folder, *lines, host=None, address="127.0.0.1", anonymous=True):
        self._program, self._host, self.address = needs.program("mosquitto"), host, address
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"mqtt://{address}:{self.port}"
        self._settings = folder / f"mosquitto-{self.port}.conf"
        own = [f"user {getpass.getuser()}", f"allow_anonymous {str(anonymous).lower()}"]
        own += ["log_dest none", f"listener {self.port} {address}"]
        self._settings.write_text("\n".join([*own, *lines, ""]))

    def start(self):
        prefix = self._host.prefix if self._host else []
        self.process = subprocess.Popen([*prefix, self._program, "-c", self._settings])
        wait_for(self._listens, "Mosquitto to listen")
        return self

    def _listens(self):
        assert self.process.poll() is None, "Mosquitto has ended"
        with self._host.socket() if self._host else socket.socket() as probe:
            return probe.connect_ex((self.address, self.port)) == 0

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextlib.contextmanager
    def client(self):
        """Another client of the broker. `heard` lists the topic and payload of what it gets."""
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.heard, subscribed = [], []
        client.on_message = lambda _, __, m: client.heard.append((m.topic, m.payload))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.listen = lambda topic: (
            client.subscribe(topic, 1),
            wait_for(lambda: subscribed, topic),
        )
        client.send = lambda topic, data: client.publish(topic, data, qos=1).wait_for_publish(20)
        client.connect(self.address, self.port)
        client.loop_start()
        try:
            yield client
        finally:
            client.disconnect()
            client.loop_stop()
