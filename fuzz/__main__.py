"""Runs the fuzzers: libFuzzer under ASan and UBSan for the C, and atheris for the Python.

What they find, and their logs and corpora, are kept in build/fuzz.
"""

import argparse
import importlib
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CORE = Path("src/trafficsketch/_core")
WORK = Path("build/fuzz")
IN_C = {
    "packets": ["fuzz/packets.c"],
    "pcap_records": ["fuzz/records.c", "-DPCAPNG=0"],
    "pcapng_blocks": ["fuzz/records.c", "-DPCAPNG=1"],
}
IN_PYTHON = ["files", "summaries", "exports", "library"]
ALL = [*IN_C, *IN_PYTHON]


def command_for(name: str) -> list[str]:
    if name in IN_PYTHON:
        return [sys.executable, "-c", f"import fuzz.__main__ as m; m.run_atheris({name!r})"]
    sources = [str(path) for path in CORE.glob("*.c") if "bindings.h" not in path.read_text()]
    checks = ["-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]
    program = str(WORK / name / "fuzzer")
    flags = ["-std=gnu11", "-O1", "-g", f"-I{CORE}", *checks, "-lm"]
    subprocess.run(["clang", *IN_C[name], *sources, *flags, "-o", program], check=True)
    return [program]


def run_atheris(name: str) -> None:
    import atheris

    # atheris never frees the result of a traced comparison, and this one's are large arrays.
    untraced = ["trafficsketch.sketches._prime_count_min"]
    # These compare hundreds of small arrays in each run, which comes to gigabytes in ten minutes.
    on_arrays = "counts durations interfaces meaning rates records sampling scaling"
    untraced += [f"trafficsketch.inputs.exports.{module}" for module in on_arrays.split()]
    with atheris.instrument_imports(include=["trafficsketch"], exclude=untraced):
        target = getattr(importlib.import_module("fuzz.targets"), name)
    atheris.Setup(sys.argv, target)
    atheris.Fuzz()


def fuzz(name: str, seconds: int) -> bool:
    corpus = WORK / name / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(getattr(importlib.import_module("fuzz.seeds"), name)()):
        (corpus / f"seed-{number}").write_bytes(seed)
    options = [f"-max_total_time={seconds}", "-timeout=20", "-print_final_stats=1"]
    options += [f"-artifact_prefix={corpus.parent}/", str(corpus)]
    environment = os.environ | {
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONWARNINGS": "error::RuntimeWarning",
    }
    with (corpus.parent / "log").open("w+", errors="replace") as log:
        command = [*command_for(name), *options]
        has_passed = subprocess.call(command, stdout=log, stderr=log, env=environment) == 0
        log.seek(0)
        runs = re.findall(r"number_of_executed_units: (\d+)", log.read()) or ["0"]
    outcome = "no finding" if has_passed else f"FAILED, see {log.name}"
    print(f"{name}: {int(runs[-1]):,} runs, {outcome}", flush=True)
    return has_passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(ALL))
    parser.add_argument("--seconds", type=int, default=600, help="for each")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    names = arguments.names or ALL
    if unknown := set(names) - set(ALL):
        parser.error(f"there is no fuzzer {unknown.pop()}. Choose from {', '.join(ALL)}")
    importlib.import_module("fuzz.seeds")  # before the threads, which would race for it
    with ThreadPoolExecutor(arguments.jobs) as pool:
        passed = list(pool.map(lambda name: fuzz(name, arguments.seconds), names))
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
