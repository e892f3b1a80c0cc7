"""The bundles inside a packed runtime. Its `__main__` lists them."""

from __future__ import annotations

import os

FOLDER = "bundles"
NAMES: list[str] = []


def read(name: str) -> bytes:
    """Nothing where there is no such bundle."""
    if name not in NAMES:
        return b""
    archive = os.path.dirname(os.path.dirname(__file__))
    data: bytes = __spec__.loader.get_data(os.path.join(archive, FOLDER, name))  # type: ignore[union-attr]
    return data
