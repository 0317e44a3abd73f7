"""Tries what `make dist` has built, on new Debian systems with no compiler and no network.

Each system is a folder from debootstrap, entered with chroot. No systemd runs there, so the script
starts the daemon itself. It needs root, an x86-64 host, and a clone that has the last release.
Run it with `make dist-check`.
"""

import argparse
import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from checks import (
    DESTINATION,
    PACKETS,
    call,
    enter_a_new_network,
    expect,
    get,
    scrapes,
    send_packets,
    wait_for,
)

ROOT = Path(__file__).resolve().parents[1]
RELEASED = "fa6a0f13b87ccbef0ffd542df5e82901b77122d0"
PYTHONS = {"bookworm": "3.11", "trixie": "3.13"}
LIBPCAP = {"bookworm": "libpcap0.8", "trixie": "libpcap0.8t64"}
SETTINGS = "/etc/trafficsketch/trafficsketch.yaml"
HISTORY = "/var/lib/trafficsketch"
SKETCH_FILE = ROOT / "tests/data/format-1.sketch"
OF_OUR_PACKETS = ["--where", "protocol=udp", "--where", f"destination={DESTINATION}", "--json"]


class System:
    """A Debian system in a folder."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def path(self, inside: str) -> Path:
        return self.root / inside.lstrip("/")

    def command(self, *words: str) -> list[str]:
        clean = ["env", "-i", "PATH=/usr/sbin:/usr/bin:/sbin:/bin"]
        return ["unshare", "--mount-proc", f"--root={self.root}", *clean, *words]

    def run(self, *words: str) -> str:
        return call(*self.command(*words), stdin=subprocess.DEVNULL)

    def take(self, file: Path) -> str:
        """Copies the file in, and gives its path there."""
        shutil.copy(file, self.path("/tmp"))
        return f"/tmp/{file.name}"

    @contextlib.contextmanager
    def daemon(self, program: str, *arguments: str) -> Iterator[None]:
        process = subprocess.Popen(self.command(program, "run", *arguments))
        try:
            wait_for(lambda: scrapes("build_info"), "the daemon starts")
            yield
        finally:
            process.terminate()
        expect(process.wait(60) == 0, "and stops")


def built(pattern: str) -> Path:
    [file] = ROOT.glob(f"dist/{pattern}")
    return file


def bootstrap(folder: Path, release: str, *options: str) -> None:
    if not folder.exists():
        print(f"Making {folder.name} with debootstrap.", flush=True)
        packages = f"--include=python3,procps,{LIBPCAP[release]}"
        call("debootstrap", "--variant=minbase", packages, *options, release, folder)


def copy_of(base: Path, folder: Path) -> System:
    call("cp", "-a", base, folder)
    if (folder / "proc").is_symlink():  # as debootstrap leaves it in a container, with --foreign
        (folder / "proc").unlink()
        (folder / "proc").mkdir()
    return System(folder)


def leave_the_network() -> None:
    enter_a_new_network()
    call("ip", "-batch", "-", input=f"link set lo up\naddr add {DESTINATION}/32 dev lo")


def check_capture(system: System, program: str, *arguments: str) -> None:
    def counted() -> bool:
        question = ["query", "--url", "127.0.0.1:10910", "--view", "received", "--from", "-1h"]
        command = system.command(program, *question, *OF_OUR_PACKETS)
        done = subprocess.run(command, capture_output=True)
        return done.returncode == 0 and json.loads(done.stdout)["packets"] == PACKETS

    with system.daemon(program, *arguments):
        send_packets()
        wait_for(counted, "counts exactly")
        expect("<html" in get("/") and get("/static/app.js"), "serves the page")
    expect("the AVX" in system.run(program, "check", *arguments), "uses the vector code")


def check_wheel(system: System, wheels: Path) -> None:
    """Debian's venv module has no pip without a further package, so pip runs from its wheel."""
    shutil.copytree(wheels, system.path("/wheels"))
    [pip] = wheels.glob("pip-*.whl")
    system.run("python3", "-m", "venv", "--without-pip", "/venv")
    install = ["install", "--no-index", "--no-compile", "--find-links=/wheels", "trafficsketch"]
    system.run("/venv/bin/python", f"/wheels/{pip.name}/pip", *install, "--root-user-action=ignore")
    check_capture(system, "/venv/bin/trafficsketch", "-c", system.take(ROOT / "config/host.yaml"))
    shutil.rmtree(system.path(HISTORY))


def check_package(system: System, package: str) -> None:
    def has_its_history() -> bool:
        answer = system.run("trafficsketch", "query", HISTORY, "--view=received", *OF_OUR_PACKETS)
        return json.loads(answer)["packets"] == PACKETS

    system.run("dpkg", "--install", package)
    link = system.path("/etc/systemd/system/multi-user.target.wants/trafficsketch.service")
    expect(link.is_symlink(), "installs, and enables the service")
    secret = system.path("/etc/trafficsketch/secret")
    expect(secret.stat().st_mode & 0o777 == 0o600, "draws a private secret")
    check_capture(system, "trafficsketch", "-c", SETTINGS)

    settings = system.path(SETTINGS)
    settings.write_text(settings.read_text() + "threshold: 0.02\n")
    before = (settings.read_text(), secret.read_text())
    system.run("dpkg", "--install", package)
    is_kept = before == (settings.read_text(), secret.read_text())
    expect(is_kept and has_its_history(), "an upgrade keeps settings, secret and history")
    system.run("dpkg", "--remove", "trafficsketch")
    expect(not system.path("/usr/lib/trafficsketch").exists(), "a removal takes the program")
    expect(settings.exists() and system.path(HISTORY).exists(), "and keeps the rest")
    system.run("dpkg", "--purge", "trafficsketch")
    left = system.run("find", "/etc", "/usr", "/var/lib", "-name", "trafficsketch*")
    expect(not left, f"a purge leaves {left or 'nothing'}")


def check_upgrade_from_release(system: System, package: str) -> None:
    released = call(
        "git", "-c", "safe.directory=*", "show", f"{RELEASED}:config/host.yaml", cwd=ROOT
    )
    settings = system.path(SETTINGS)
    settings.parent.mkdir()
    settings.write_text(released)
    system.run("dpkg", "--install", package)
    expect(settings.read_text() == released, "keeps the settings of the release")
    with system.daemon("trafficsketch", "-c", SETTINGS):
        send_packets()
        wait_for(lambda: scrapes(r'packets_total{view="received"} [1-9]'), "counts with them")
    answer = system.run("trafficsketch", "top", system.take(SKETCH_FILE), "--json")
    expect(json.loads(answer)["heavy"], "reads a sketch file of the release")


def check_arm64(arm: System, intel: System, python: str) -> None:
    """The packages are only unpacked, since their scripts would need an arm64 shell to run."""
    for package in [*arm.path("/var/cache/apt/archives").glob("*.deb"), built(f"*{python}_arm64*")]:
        unpack = 'dpkg-deb --fsys-tarfile "$0" | tar -x --keep-directory-symlink'
        call("sh", "-c", unpack, package, cwd=arm.root)
    qemu = arm.take(Path(shutil.which("qemu-aarch64-static") or "qemu-aarch64-static"))
    emulated = [qemu, "/usr/lib/trafficsketch/bin/python3", "/usr/bin/trafficsketch"]

    capture = intel.path("/tmp/traffic.pcap")
    script = "import pathlib, sys; from tests.support.traces import traffic, write_capture; "
    script += "write_capture(pathlib.Path(sys.argv[1]), traffic(count=200_000))"
    call(sys.executable, "-Bc", script, capture, cwd=ROOT)
    sketch = ["sketch", arm.take(capture), "-o", "/tmp/out"]
    call("unshare", "--mount-proc", f"--root={arm.root}", *emulated, *sketch)
    intel.run("trafficsketch", *sketch)
    is_same = arm.path("/tmp/out").read_bytes() == intel.path("/tmp/out").read_bytes()
    expect(is_same, "writes the same sketch file as x86-64, byte for byte")


def check_all(bases: Path, folder: Path) -> None:
    for release, python in PYTHONS.items():
        bootstrap(bases / release, release)
        download = ["download", "--quiet", "--only-binary=:all:", f"--python-version={python}"]
        download += [f"--dest={folder / python}", "pip", built("*x86_64.whl")]
        call(sys.executable, "-m", "pip", *download)
    bootstrap(bases / "arm64", "bookworm", "--arch=arm64", "--foreign")
    leave_the_network()

    systems = {}
    for release, python in PYTHONS.items():
        system = copy_of(bases / release, folder / f"copy-of-{release}")
        systems[release] = system
        print(f"\nThe wheel, on {release}", flush=True)
        expect(not system.path("/usr/bin/gcc").exists(), "has no compiler")
        check_wheel(system, folder / python)
        print(f"\nThe package, on {release}", flush=True)
        package = system.take(built(f"*{python}_amd64.deb"))
        check_package(system, package)
        check_upgrade_from_release(system, package)
    print("\nThe package for arm64, under qemu", flush=True)
    arm = copy_of(bases / "arm64", folder / "copy-of-arm64")
    check_arm64(arm, systems["bookworm"], PYTHONS["bookworm"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the systems for next time")
    kept = parser.parse_args().keep
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    with tempfile.TemporaryDirectory(prefix="trafficsketch-", dir="/var/tmp") as name:
        check_all(kept or Path(name), Path(name))


if __name__ == "__main__":
    main()
