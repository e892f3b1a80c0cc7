"""Builds the native engine where there is a C compiler. Without one, the install goes on and Python's engine serves."""

from glob import glob

from setuptools import Extension, setup

CORE, BINDING = "firmware_bridge/core", "firmware_bridge/binding"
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
            "firmware_bridge.binding._native",
            sorted(glob(f"{CORE}/**/*.c", recursive=True) + glob(f"{BINDING}/*.c")),
            depends=sorted(glob(f"{CORE}/*.h") + glob(f"{BINDING}/*.h")),
            include_dirs=[CORE],
            define_macros=[("BL_BATCHES", None), ("BL_UNPACK", None)],
            extra_compile_args=FLAGS,
            optional=True,
        )
    ]
)
