"""Builds a Debian package from a wheel.

Debian's own libraries are too old, so the package brings a virtual environment with all of them.
Some are compiled for one version of Python, and the package therefore depends on that version.
"""

import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from string import Template

ROOT = Path(__file__).resolve().parents[1]
SOURCES = ROOT / "deploy/debian"
ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}  # Debian's names
# The minor versions that a library's wheel may need. The last stands in `control` too.
GLIBC_VERSIONS = range(17, 29)


def build_package(wheel: Path, machine: str, python: str, tree: Path) -> Path:
    """Lays the files out in `tree`, and writes the package beside the wheel."""
    libraries = _make_environment(wheel, machine, python, tree / "usr/lib/trafficsketch")
    _copy(SOURCES / "trafficsketch", tree / "usr/bin", mode=0o755)
    _copy(ROOT / "deploy/systemd/trafficsketch.service", tree / "usr/lib/systemd/system")
    for example in ROOT.glob("config/*.yaml"):
        _copy(example, tree / "usr/share/trafficsketch/config")
    _copy(ROOT / "deploy/prometheus/alerts.yml", tree / "usr/share/trafficsketch")
    _copy(ROOT / "deploy/grafana/dashboards/trafficsketch.json", tree / "usr/share/trafficsketch")
    _fill_in(
        "copyright",
        tree / "usr/share/doc/trafficsketch",
        libraries="\n".join(sorted(_licence_lines(libraries))),
        licence=(ROOT / "LICENSE").read_text().strip(),
    )

    version = wheel.name.split("-")[1]
    architecture = ARCHITECTURES[machine]
    size = sum(file.lstat().st_size for file in tree.rglob("*"))
    facts = {"version": version, "python": python, "architecture": architecture}
    _fill_in("control", tree / "DEBIAN", **facts, kibibytes=str(size // 1024))
    for script in ("postinst", "prerm", "postrm"):
        _copy(SOURCES / script, tree / "DEBIAN", mode=0o755)

    package = wheel.with_name(f"trafficsketch_{version}+python{python}_{architecture}.deb")
    build = ["dpkg-deb", "--root-owner-group", "-Zxz", "-z3", "--build", tree, package]
    subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
    return package


def _make_environment(wheel: Path, machine: str, python: str, folder: Path) -> Path:
    """Gives the folder of the libraries. Neither that Python nor that processor is needed here."""
    libraries = folder / f"lib/python{python}/site-packages"
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in GLIBC_VERSIONS)]
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile"]
    install += ["--only-binary=:all:", f"--python-version={python}", f"--target={libraries}"]
    install += [f"--platform={tag}_{machine}" for tag in tags]
    subprocess.run([*install, wheel], check=True)

    # These name paths of the host that builds.
    shutil.rmtree(libraries / "bin")
    for origin in libraries.glob("*.dist-info/direct_url.json"):
        origin.unlink()

    (folder / "pyvenv.cfg").write_text("home = /usr/bin\ninclude-system-site-packages = false\n")
    (folder / "bin").mkdir()
    (folder / "bin/python3").symlink_to(f"/usr/bin/python{python}")
    return libraries


def _licence_lines(libraries: Path) -> list[str]:
    found = metadata.distributions(path=[str(libraries)])
    return [
        f"  {each.name} {each.version}: {_licence_of(each.metadata)}"
        for each in found
        if each.name != "trafficsketch"
    ]


def _licence_of(fields: metadata.PackageMetadata) -> str:
    """Libraries state it in one of three ways, and the oldest may hold its whole text."""
    classifiers = [each for each in fields.get_all("Classifier", []) if each.startswith("License")]
    stated = [
        *fields.get_all("License-Expression", []),
        *(text for text in fields.get_all("License", []) if text and "\n" not in text),
        *(each.rpartition(" :: ")[2] for each in classifiers),
    ]
    return stated[0] if stated else "see its folder"


def _copy(file: Path, folder: Path, mode: int = 0o644) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    Path(shutil.copy(file, folder)).chmod(mode)


def _fill_in(name: str, folder: Path, **values: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(Template((SOURCES / name).read_text()).substitute(values))
