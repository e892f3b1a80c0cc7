"""The bundles inside a packed runtime. Its `__main__` lists them."""

from __future__ import annotations

import os

# The packed file, or the folder that holds the packages.
ROOT = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
FOLDER = "bundles"
NAMES: list[str] = []


def read(name: str) -> bytes:
    """The bytes of the packed bundle of this name; empty where there is none."""
    if name not in NAMES:
        return b""
    data: bytes = __spec__.loader.get_data(f"{FOLDER}/{name}")  # type: ignore[union-attr]
    return data
