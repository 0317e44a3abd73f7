"""Test hosts in network namespaces, with no way out of the machine.

    a [a0] ---- [r0] router [r1] ---- [b0] b
    198.18.0.1  198.18.0.2   198.19.0.2    198.19.0.1

`a` also owns all of 198.18.128.0/17, and `b` all of 198.19.128.0/17. IPv6 is off and neighbours are
fixed, so a link carries nothing but what a test sends.
"""

import contextlib
import ctypes
import itertools
import os
import socket
import subprocess
import threading
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.waiting import wait_for

A, B = "198.18.0.1", "198.19.0.1"

_libc = ctypes.CDLL(None, use_errno=True)
_numbers = itertools.count()


def _enter(namespace):
    if _libc.setns(namespace.fileno(), 0):
        raise OSError(ctypes.get_errno(), "setns")


class Host:
    def __init__(self, role):
        needs.root()
        self.name = f"tstest-{os.getpid()}-{next(_numbers)}-{role}"
        self._ip = needs.program("ip")
        made = subprocess.run([self._ip, "netns", "add", self.name], capture_output=True, text=True)
        if made.returncode:
            pytest.skip(f"needs network namespaces: {made.stderr.strip()}")
        self.prefix = [self._ip, "netns", "exec", self.name]
        self.set("ipv6/conf/default/disable_ipv6", 1)
        self.ip("link set lo up")

    def remove(self):
        subprocess.run([self._ip, "netns", "del", self.name], check=True)

    def ip(self, *commands):
        batch = "\n".join(commands)
        subprocess.run(
            [self._ip, "-n", self.name, "-batch", "-"], input=os.fsencode(batch), check=True
        )

    def run(self, name, *arguments):
        command = [*self.prefix, needs.program(name), *arguments]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

    def wait_until_up(self, interface):
        """Until then it drops what is sent, for seconds if another test is making many links."""
        command = [self._ip, "-n", self.name, "link", "show", "dev", interface]
        wait_for(lambda: b"state UP" in subprocess.check_output(command), f"{interface} to be up")

    def set(self, setting, value):
        with self.entered():
            Path("/proc/sys/net", setting).write_text(str(value))

    @contextlib.contextmanager
    def entered(self):
        """Moves this thread into the host. Sockets made meanwhile stay there."""
        with (
            Path("/proc/thread-self/ns/net").open() as home,
            Path("/run/netns", self.name).open() as there,
        ):
            _enter(there)
            try:
                yield
            finally:
                _enter(home)

    def socket(self, *arguments):
        with self.entered():
            return socket.socket(*arguments)

    def send_udp(self, count, to=(B, 9), source=("", 0), size=100):
        with self.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.bind(source)
            for _ in range(count):
                sender.sendto(bytes(size), to)

    def send_frames(self, interface, frames):
        with self.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
            sender.bind((interface, 0))
            for frame in frames:
                sender.send(frame)

    def received(self, interface):
        """The kernel's own count of packets and bytes."""
        with self.entered():
            lines = Path("/proc/thread-self/net/dev").read_text(errors="replace").splitlines()
        [fields] = [line.split() for line in lines if line.split()[0] == f"{interface}:"]
        return int(fields[2]), int(fields[1])


class Network(contextlib.ExitStack):
    def __enter__(self):
        with contextlib.ExitStack() as stack:
            self.a, self.router, self.b = (self._host(stack, role) for role in "arb")
            self.router.set("ipv4/ip_forward", 1)
            self.link_a()
            self._link(self.b, "b0", "r1", 19)
            self.push(stack.pop_all())
        return self

    @staticmethod
    def _host(stack, role):
        host = Host(role)
        stack.callback(host.remove)
        host.set("ipv4/icmp_msgs_per_sec", 0)  # no "port unreachable" in reply to test traffic
        host.set("ipv4/icmp_msgs_burst", 0)
        return host

    def add_host(self, role):
        """A further host, with no links yet."""
        return self._host(self, role)

    def bridge_r0(self):
        """Moves the router's address on r0 to a bridge, br0, of which r0 is a port."""
        self.router.ip(
            "addr flush dev r0",
            "link add br0 address 02:00:00:00:18:02 type bridge mcast_snooping 0",
            "link set r0 master br0",
            "addr add 198.18.0.2/24 dev br0",
        )
        self.bring_up("br0", 18)

    def plug_into_bridge(self, number):
        """Gives a new host, 198.18.0.NUMBER, joined to br0 the way that containers are."""
        host = self.add_host("c")
        mac = f"02:00:00:00:18:{number:02}"
        self.router.ip(
            f"link add port{number} type veth peer name c0 address {mac}",
            f"link set port{number} master br0 up",
            f"link set c0 netns {host.name}",
        )
        host.ip(
            f"addr add 198.18.0.{number}/24 dev c0",
            "link set c0 up",
            "neigh add 198.18.0.1 lladdr 02:00:00:00:18:01 dev c0",
            "neigh add 198.18.0.2 lladdr 02:00:00:00:18:02 dev c0",
        )
        self.a.ip(f"neigh replace 198.18.0.{number} lladdr {mac} dev a0")
        wait_for(
            lambda: (
                "forwarding" in self.router.run("bridge", "link", "show", "dev", f"port{number}")
            ),
            "the port to forward",
        )
        return host

    def link_a(self):
        self._link(self.a, "a0", "r0", 18)

    def _link(self, host, near, far, octet):
        net, mac = f"198.{octet}", f"02:00:00:00:{octet}"
        host.ip(
            f"link add {near} address {mac}:01 type veth "
            f"peer name {far} address {mac}:02 netns {self.router.name}",
            f"addr add {net}.0.1/24 dev {near}",
            f"link set {near} up",
        )
        self.router.ip(f"addr add {net}.0.2/24 dev {far}")
        self.bring_up(far, octet)
        host.ip(
            f"neigh add {net}.0.2 lladdr {mac}:02 dev {near}",
            f"route replace local {net}.128.0/17 dev lo",
            f"route add default via {net}.0.2",
        )
        host.wait_until_up(near)
        self.router.wait_until_up(far)

    def bring_up(self, interface, octet):
        self.router.ip(
            f"link set {interface} up",
            f"neigh replace 198.{octet}.0.1 lladdr 02:00:00:00:{octet}:01 dev {interface}",
            f"route replace 198.{octet}.128.0/17 via 198.{octet}.0.1",
        )

    def transfer(self, size, to=B):
        """Sends `size` bytes from a to b over TCP."""
        with self.b.socket() as listener, self.a.socket() as sender:
            listener.bind((to, 0))
            listener.listen()
            sender.settimeout(30)
            sender.connect(listener.getsockname())
            sending = threading.Thread(target=sender.sendall, args=[bytes(size)])
            sending.start()
            with listener.accept()[0] as receiver:
                while size:
                    size -= len(receiver.recv(1 << 20))
            sending.join()
