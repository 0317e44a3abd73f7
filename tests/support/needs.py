"""What a test needs of the machine. Without it, the test skips and says why."""

import ctypes.util
import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("TRAFFICSKETCH_SHARED", ROOT.parent / "shared"))


def program(name):
    found = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
    return found or pytest.skip(f"needs the program {name}")


def npm_file(path):
    found = ROOT / "node_modules" / path
    return found if found.exists() else pytest.skip(f"needs {path}, which `npm ci` installs")


def root():
    if os.geteuid():
        pytest.skip("needs root")


def libpcap():
    if not ctypes.util.find_library("pcap"):
        pytest.skip("needs libpcap")


def commit(name):
    """An sdist has no history, and a shallow clone may lack the commit."""
    command = [program("git"), "cat-file", "-e", f"{name}^{{commit}}"]
    if subprocess.run(command, cwd=ROOT, capture_output=True).returncode != 0:
        pytest.skip(f"needs the commit {name} from the git history")
