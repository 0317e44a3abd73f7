"""Builds container images with buildah, on a base from debootstrap, so no registry is needed."""

import contextlib
import os
import shutil
import ssl
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from checks import call

ROOT = Path(__file__).resolve().parents[1]
# The OCI format has no health check.
BUILD_OPTIONS = ["--isolation=chroot", "--format=docker", "--pull-never"]


def require(programs: list[str], target: str) -> None:
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    missing = [name for name in programs if not shutil.which(name)]
    if os.geteuid() or missing:
        sys.exit(f"This needs {', '.join(missing) or 'root'}. Run `make {target}`.")


@contextlib.contextmanager
def workspace() -> Iterator[tuple[list[str], Path]]:
    """Gives a buildah command with a storage of its own, and the folder that holds it."""
    # /tmp may be small, or mounted nosuid, which turns off file capabilities.
    with tempfile.TemporaryDirectory(prefix="trafficsketch-", dir="/var/tmp") as name:
        folder = Path(name)
        buildah = ["buildah", f"--root={folder}/storage", f"--runroot={folder}/run"]
        try:
            yield buildah, folder
        except subprocess.CalledProcessError as error:
            sys.exit(f"{(error.stdout or '')[-3000:]}\nFAILED  {' '.join(map(str, error.cmd))}")
        finally:
            subprocess.run([*buildah, "rm", "--all"], capture_output=True)
            subprocess.run(["umount", folder / "storage/overlay"], capture_output=True)


def make_base(buildah: list[str], folder: Path, release: str) -> None:
    print(f"Making a base of Debian {release} with debootstrap.", flush=True)
    packages = "--include=ca-certificates,python3,python3-venv"
    call("debootstrap", "--variant=minbase", packages, release, folder)
    call("chroot", folder, "apt-get", "clean")
    for bytecode in list(folder.glob("usr/lib/python3*/**/*.pyc")):  # as in the python images
        bytecode.unlink()
    container = call(*buildah, "from", "scratch")
    call(*buildah, "add", container, folder, "/")
    # Behind a proxy that inspects TLS, the build must trust what this host trusts.
    if bundle := os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile:
        inside = "/etc/ssl/certs/ca-certificates.crt"
        call(*buildah, "copy", container, Path(bundle).resolve(), inside)
        call(*buildah, "config", "--env", f"PIP_CERT={inside}", container)
    call(*buildah, "commit", "--quiet", "--rm", container, "base")


def build_dockerfile(buildah: list[str]) -> None:
    print("Building the Dockerfile.", flush=True)
    began = time.monotonic()
    call(*buildah, "bud", *BUILD_OPTIONS, "--build-arg=BASE=base", "--tag=trafficsketch", ROOT)
    sizes = call(*buildah, "images", "--format={{.Name}} {{.Size}}").replace("\n", ", ")
    print(f"Built in {time.monotonic() - began:.0f} s: {sizes}", flush=True)
