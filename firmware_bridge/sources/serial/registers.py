"""A Modbus register as the user describes it, and the number that its words hold."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Sequence

from firmware_bridge.columns import Column, parse_header
from firmware_bridge.errors import UsageError
from firmware_bridge.sources.logs.numbers import OVERLOAD
from firmware_bridge.typed import NamedTuple

FUNCTION_CODES = {"holding": 3, "input": 4}
MAX_DEVICE = 255  # the standard stops at 247, but some sensors leave the factory above it
_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}
_ORDERS = ("abcd", "cdab", "badc", "dcba")  # the bytes as they are sent, where A is the most significant
_EXAMPLE = "'temp (C)=holding:100,int16,scale=0.1'"


class Register(NamedTuple):
    """One value in a device, which may span several 16-bit registers."""

    column: Column
    table: str  # a key of FUNCTION_CODES
    address: int  # as sent on the wire, from 0
    type: str
    order: str
    scale: float
    offset: float
    missing: float | None  # the raw value by which the device says that it has no reading
    device: int  # 0 for the one that --modbus names

    @property
    def word_count(self) -> int:
        """How many registers it spans."""
        return struct.calcsize(_FORMATS[self.type]) // 2

    def decode(self, words: Sequence[int]) -> float | None:
        """The scaled value of its registers, given in order of address. None where they hold no reading."""
        ordered = reversed(words) if self.order in ("cdab", "dcba") else words
        data = b"".join(word.to_bytes(2, "little" if self.order in ("badc", "dcba") else "big") for word in ordered)
        (raw,) = struct.unpack(_FORMATS[self.type], data)
        if not abs(raw) < OVERLOAD:
            return None
        if self.type == "float32" and struct.pack(">f", short := float(f"{raw:.7g}")) == data:
            raw = short  # 23.1, and not 23.100000381
        return None if self.missing in (raw, int.from_bytes(data, "big")) else float(raw * self.scale + self.offset)


def _from_modicon(digits: str) -> str:
    """What a number such as 40101 or 300001 means where a manual counts that way; else ""."""
    found = re.fullmatch(r"([34])(\d{4,5})", digits)
    if not found or not 1 <= int(found[2]) <= 0x10000:
        return ""
    return f"{'holding' if found[1] == '4' else 'input'}:{int(found[2]) - 1}"


def _place(text: str) -> tuple[str, int]:
    table, _, digits = (part.strip() for part in text.rpartition(":"))
    if meant := _from_modicon(digits):
        literal = f"{table or meant.partition(':')[0]}:{int(digits):#x}"
        otherwise = f", or {literal} if that is the address on the wire" * (int(digits) <= 0xFFFF)
        raise ValueError(f"write {meant} if the manual counts from {digits[0]}{1:0{len(digits) - 1}}{otherwise}")
    if table not in FUNCTION_CODES or not re.fullmatch(r"[0-9]{1,5}|0x[0-9a-f]{1,4}", digits):
        raise ValueError("begin with holding:ADDRESS or input:ADDRESS, where the first register has the address 0")
    return table, int(digits, 16 if "x" in digits else 10)


def _number(word: str) -> float:
    text = word.partition("=")[2]
    try:
        value = int(text, 16) if "x" in text else float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < OVERLOAD:
        raise ValueError(f"{word} needs a number")
    return value


def _parse(name: str, place: str, words: Sequence[str]) -> Register:
    table, address = _place(place)
    types, orders = [word for word in words if word in _FORMATS], [word for word in words if word in _ORDERS]
    settings: dict[str, float] = {}
    for word in (word for word in words if word not in types + orders):
        key = word.partition("=")[0].strip()
        if key not in ("scale", "offset", "missing", "device") or key in settings:
            raise ValueError(
                f"{word!r} is unknown or repeated: give a type ({', '.join(_FORMATS)}), "
                f"an order ({', '.join(_ORDERS)}), scale=, offset=, missing= or device="
            )
        settings[key] = _number(word)
    if len(types) != 1:
        raise ValueError(f"give one type: {', '.join(_FORMATS)}")
    if len(orders) > 1 or not (orders or types[0].endswith("16")):
        raise ValueError("give one word order: abcd if the high word comes first, or cdab if the low word does")
    if settings.get("device", 1) not in range(1, MAX_DEVICE + 1):
        raise ValueError(f"a device's address is from 1 to {MAX_DEVICE}")
    if settings.get("scale") == 0:
        raise ValueError("the scale cannot be 0")
    register = Register(
        column=parse_header(name),
        table=table,
        address=address,
        type=types[0],
        order=orders[0] if orders else "abcd",
        scale=settings.get("scale", 1.0),
        offset=settings.get("offset", 0.0),
        missing=settings.get("missing"),
        device=int(settings.get("device", 0)),
    )
    if address + register.word_count > 0x10000:
        raise ValueError("the last address is 65535")
    return register


def parse_register(text: str) -> Register:
    """Read `NAME=TABLE:ADDRESS,TYPE[,ORDER][,KEY=NUMBER...]`. Raises UsageError, with what to write instead."""
    name, _, description = text.partition("=")
    if not name.strip() or not description or re.match(r"\s*(holding|input):", name):
        raise UsageError(f"{text!r}: write a register as {_EXAMPLE}")
    place, *words = (word.strip() for word in description.lower().split(","))
    try:
        return _parse(name, place, words)
    except ValueError as error:
        raise UsageError(f"{text!r}: {error}") from None
