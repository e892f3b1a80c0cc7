"""Builds the native engine where there is a C compiler. Without one, the install goes on and Python's engine serves."""

from glob import glob

from setuptools import Extension, setup

CORE = "firmware_bridge/core"
# No fused multiply-add: a reading must round to the same register as in Python.
FLAGS = [
    "-std=c99",
    "-O3",
    "-fno-strict-aliasing",
    "-ffp-contract=off",
    "-fno-trapping-math",
    "-fno-wrapv",
    "-fvisibility=hidden",
    "-g0",
]

setup(
    ext_modules=[
        Extension(
            "firmware_bridge.core._native",
            sorted(glob(f"{CORE}/**/*.c", recursive=True)),
            depends=sorted(glob(f"{CORE}/**/*.h", recursive=True)),
            extra_compile_args=FLAGS,
            optional=True,
        )
    ]
)
