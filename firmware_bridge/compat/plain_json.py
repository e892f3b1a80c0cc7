"""The part of the json package that `json_text` uses, with the same results, for a Python that lacks it."""

from __future__ import annotations

import re

from firmware_bridge.typed import Any

_ESCAPES = dict(zip('"\\\b\f\n\r\t', '"\\bfnrt'))
_UNESCAPES = {letter: character for character, letter in _ESCAPES.items()} | {"/": "/"}
_NOT_FINITE = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}
_WORDS = {"null": None, "true": True, "false": False} | {word: float(name) for name, word in _NOT_FINITE.items()}
_TOKEN = re.compile(
    r'[ \t\n\r]*("(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*"'
    r"|-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|-?[A-Za-z]+|[][{}:,])"
)


def _escape(match: re.Match[str]) -> str:
    code = ord(match[0])
    if code > 0xFFFF:  # as a surrogate pair
        return f"\\u{0xD800 + ((code - 0x10000) >> 10):04x}\\u{0xDC00 + (code & 0x3FF):04x}"
    return "\\" + _ESCAPES.get(match[0], f"u{code:04x}")


def dumps(value: Any, separators: tuple[str, str], allow_nan: bool) -> str:
    """As `json.dumps`."""
    comma, colon = separators

    def encode(own: Any) -> str:
        if isinstance(own, str):
            return '"' + re.sub(r'["\\]|[^ -~]', _escape, own) + '"'
        if isinstance(own, dict):
            keys = (key if isinstance(key, str) else encode(key) for key in own)
            return "{" + comma.join(encode(key) + colon + encode(item) for key, item in zip(keys, own.values())) + "}"
        if isinstance(own, (list, tuple)):
            return "[" + comma.join(map(encode, own)) + "]"
        if own is None or isinstance(own, bool):
            return "null" if own is None else str(own).lower()
        if not isinstance(own, (int, float)):
            raise TypeError(f"{type(own).__name__} has no JSON")
        if repr(own) in _NOT_FINITE and not allow_nan:
            raise ValueError(f"{own} has no JSON")
        return _NOT_FINITE.get(repr(own), repr(own))

    return encode(value)


def _string(token: str) -> str:
    if not token.startswith('"'):
        raise ValueError("invalid JSON: a string was expected")
    text = re.sub(r"\\(u....|.)", lambda match: _UNESCAPES.get(match[1]) or chr(int(match[1][1:], 16)), token[1:-1])
    return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0

    def token(self, *expected: str) -> str:
        match = _TOKEN.match(self.text, self.at)
        if not match or (expected and match[1] not in expected):
            raise ValueError(f"invalid JSON at character {self.at}")
        self.at = match.end()
        return match[1]

    def _member(self, token: str) -> tuple[str, Any]:
        self.token(":")
        return _string(token), self.value(self.token())

    def _items(self, read: Any, end: str) -> list[Any]:
        if (token := self.token()) == end:
            return []
        items = [read(token)]
        while self.token(",", end) == ",":
            items.append(read(self.token()))
        return items

    def value(self, token: str) -> Any:
        if token == "[":
            return self._items(self.value, "]")
        if token == "{":
            return dict(self._items(self._member, "}"))
        if token in _WORDS:
            return _WORDS[token]
        if token[-1].isdigit():
            return int(token) if token.lstrip("-").isdigit() else float(token)
        return _string(token)


def loads(text: str | bytes) -> Any:
    """As `json.loads`."""
    parser = _Parser(text if isinstance(text, str) else text.decode())
    value = parser.value(parser.token())
    if parser.text[parser.at :].strip(" \t\n\r"):
        raise ValueError(f"invalid JSON at character {parser.at}")
    return value
