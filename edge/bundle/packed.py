"""The bundles inside a packed runtime. Its `__main__` lists them."""

from __future__ import annotations

import os

_IMPORTED_FROM = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))  # a zip's importer needs its own spelling
ROOT = os.path.abspath(_IMPORTED_FROM)  # the packed file, or the folder that holds the packages
FOLDER = "bundles"
NAMES: list[str] = []
IS_MAIN = False  # whether this process was started as a packed file, or as the folder that one was unpacked to


def read(name: str) -> bytes:
    """The bytes of the packed bundle of this name; empty where there is none."""
    if name not in NAMES:
        return b""
    data: bytes = __spec__.loader.get_data(os.path.join(_IMPORTED_FROM, FOLDER, name))  # type: ignore[union-attr]
    return data
