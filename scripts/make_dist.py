"""Writes the sdist, the wheels and the Debian packages to dist/. Run it with `make dist`."""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from pathlib import Path

from debian_package import ARCHITECTURES, build_package

ROOT = Path(__file__).resolve().parents[1]
DIST = ROOT / "dist"
PYTHONS = ["3.11", "3.13"]  # those of Debian 12 and 13
# In place of the flags that this Python was built with, which may be for its own processor only.
CFLAGS = "-DNDEBUG -fwrapv -fstack-protector-strong -D_FORTIFY_SOURCE=2"


def run_module(*arguments: object, **environment: str) -> None:
    """Shows the output only if it fails."""
    command = [sys.executable, "-m", *map(str, arguments)]
    tools = f"{Path(sys.executable).parent}:{os.environ['PATH']}"  # auditwheel looks for patchelf
    done = subprocess.run(
        command,
        env=os.environ | {"PATH": tools} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{done.stdout[-3000:]}\nFAILED  {' '.join(command)}")


def build_sdist(folder: Path) -> Path:
    run_module("build", "--sdist", "--outdir", folder, ROOT)
    [sdist] = folder.glob("*.tar.gz")
    return Path(shutil.move(sdist, DIST))


def build_wheel(sdist: Path, machine: str, folder: Path) -> Path:
    """Builds from the sdist, so that no object file of another processor is used again."""
    compiler = f"{machine}-linux-gnu-gcc"
    run_module(
        *("pip", "wheel", "--no-deps", "--no-cache-dir", "--wheel-dir", folder, sdist),
        CC=compiler,
        CFLAGS=f"{CFLAGS} -I{headers_for(machine, folder)}",
        LDSHARED=f"{compiler} -shared -s -Wl,-z,relro,-z,now",
        _PYTHON_HOST_PLATFORM=f"linux-{machine}",
    )
    [plain] = folder.glob("*.whl")
    run_module("auditwheel", "repair", "--wheel-dir", folder / "repaired", plain)
    [wheel] = folder.glob("repaired/*.whl")
    if machine == "x86_64" and not has_vector_code(wheel):
        sys.exit(f"{compiler} has left out the vector code. It takes gcc 12 or later.")
    return Path(shutil.move(wheel, DIST))


def headers_for(machine: str, folder: Path) -> Path:
    """Debian's Python looks for each processor's pyconfig.h in a folder of its own.

    This host's will do, since the stable ABI is the same on both: 64 bits, little-endian.
    """
    python = f"python{sysconfig.get_python_version()}"
    own = Path(f"/usr/include/{platform.machine()}-linux-gnu/{python}")
    headers = folder / "include"
    if own.is_dir():
        shutil.copytree(own, headers / f"{machine}-linux-gnu" / python)
    return headers


def has_vector_code(wheel: Path) -> bool:
    """Only a core with that code has its name, for `check` to show."""
    with zipfile.ZipFile(wheel) as archive:
        return b"AVX-512" in archive.read("trafficsketch/_core/_native.abi3.so")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", nargs="*", default=PYTHONS, help="a Debian package for each")
    pythons = parser.parse_args().python
    os.umask(0o022)
    shutil.rmtree(DIST, ignore_errors=True)
    DIST.mkdir()
    with tempfile.TemporaryDirectory() as name:
        sdist = build_sdist(Path(name))
        print(sdist.relative_to(ROOT), flush=True)
        for machine in ARCHITECTURES:
            wheel = build_wheel(sdist, machine, Path(name, machine))
            print(wheel.relative_to(ROOT), flush=True)
            for python in pythons:
                tree = Path(name, f"{machine}-{python}")
                print(build_package(wheel, machine, python, tree).relative_to(ROOT), flush=True)


if __name__ == "__main__":
    main()
