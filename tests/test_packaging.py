"""Each way of installing gives a working command, away from the checkout."""

import json
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support import needs
from tests.support.packets import Flow, pcap

pytestmark = pytest.mark.timeout(600)


def call(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Has the project as a new repository, what is built from it, and an empty environment."""
    folder, git = tmp_path_factory.mktemp("packaging"), needs.program("git")
    left_out = shutil.ignore_patterns(
        ".*", "build", "dist", "node_modules", "*.egg-info", "*.so", "__pycache__"
    )
    source = shutil.copytree(needs.ROOT, folder / "source", ignore=left_out)
    call(git, "init", "-q", cwd=source)
    call(git, "add", ".", cwd=source)
    call(
        git,
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "commit",
        "-m.",
        cwd=source,
    )
    call(sys.executable, "-m", "build", "--outdir", folder, source)
    call(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    return folder


@pytest.mark.parametrize("way", ["*.whl", "*.tar.gz", "git"])
def test_an_installed_copy_works(folder, way, start_daemon):
    pip = [sys.executable, "-m", "pip", "--python", folder / "venv", "--disable-pip-version-check"]
    command = folder / "venv/bin/trafficsketch"
    call(*pip, "uninstall", "--quiet", "--yes", "trafficsketch")
    package = f"git+file://{folder}/source" if way == "git" else next(folder.glob(way))
    call(*pip, "install", "--quiet", "--no-compile", package)

    top = call(command, "top", "-", "--json", input=pcap([Flow().frame()]), cwd="/")
    assert json.loads(top.stdout)["heavy"][0]["source"] == Flow().source
    daemon = start_daemon(command=[command], arguments=["demo", "--listen", "0"])
    paths = ("/healthz", "/", "/static/app.js", "/static/vendor/uPlot.iife.min.js")
    assert [daemon.get(path)[0] for path in paths] == [200] * 4


def test_the_wheel_serves_every_python_and_has_its_types_and_licence(folder):
    [wheel] = folder.glob("*-cp311-abi3-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = {name.rpartition("/")[2] for name in archive.namelist()}
    assert {"py.typed", "_native.pyi", "LICENSE", "uPlot.LICENSE"} <= names


def test_a_build_for_32_bits_stops_with_one_line():
    script = "import runpy, sys; sys.maxsize = 2**31 - 1; runpy.run_path('setup.py')"
    done = subprocess.run([sys.executable, "-c", script], cwd=needs.ROOT, capture_output=True)
    [line] = done.stderr.splitlines()
    assert done.returncode == 1
    assert b"needs a 64-bit system" in line
