"""Builds the C core. Everything else is in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup

CORE = Path("src/trafficsketch/_core")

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
