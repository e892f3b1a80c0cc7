"""Regular expressions that are compiled when first used. Most runs need few of them, and a board starts slowly."""

from __future__ import annotations

import re


class _Waiting:
    def __init__(self, text: str, flags: int) -> None:
        self._source = text, flags

    def __getattr__(self, name: str) -> object:
        found = vars(self)[name] = getattr(re.compile(*self._source), name)
        return found


def pattern(text: str, flags: int = 0) -> re.Pattern[str]:
    return _Waiting(text, flags)  # type: ignore[return-value]
