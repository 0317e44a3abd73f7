"""The virtual machine's one job. check-vm boots it."""

import os
import subprocess
import sys
from pathlib import Path

from checks import DESTINATION, SOURCE, call, expect
from vm import under_docker, under_systemd
from vm.verdict import PASSED


def make_an_interface() -> None:
    """It leads nowhere, and has no IPv6, so it carries nothing but what a check sends."""
    Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    commands = f"""link add near type dummy
        link set near up
        addr add {SOURCE}/24 dev near
        route add default via {DESTINATION}"""
    call("ip", "-batch", "-", input=commands)


def show_log() -> None:
    print("\nThe log ends with:")
    units = ["--unit=trafficsketch", "--unit=docker"]
    subprocess.run(["journalctl", "--no-pager", "--lines=40", *units], check=False)


def main() -> None:
    if not os.environ.get("INVOCATION_ID") or call("systemd-detect-virt") != "qemu":
        sys.exit("This changes the system, so it is only for the machine of `make vm`.")
    expect(os.listdir("/sys/class/net") == ["lo"], "the machine has no network card")
    make_an_interface()
    try:
        under_systemd.check()
        under_docker.check()
    except BaseException:
        show_log()
        raise
    print(f"\n{PASSED}")


if __name__ == "__main__":
    main()
