"""Builds the C core. Everything else is in pyproject.toml."""

import sys
from pathlib import Path

from setuptools import Extension, setup

CORE = Path("src/trafficsketch/_core")

# The hashes multiply into 128 bits, which compilers offer only on 64-bit processors.
if sys.maxsize < 2**32:
    sys.exit("trafficsketch needs a 64-bit system, and this Python is for 32 bits.")

setup(
    ext_modules=[
        Extension(
            "trafficsketch._core._native",
            sources=sorted(map(str, CORE.glob("*.c"))),
            depends=sorted(map(str, CORE.glob("*.h"))),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            py_limited_api=True,
            extra_compile_args=[
                "-std=gnu11",
                "-O3",
                "-ffp-contract=off",
                "-Wall",
                "-Wextra",
                "-fvisibility=hidden",
            ],
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
