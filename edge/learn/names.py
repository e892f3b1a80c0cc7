"""What a column's name and unit say of its part in a board's heat."""

from __future__ import annotations

import math
import re

from firmware_bridge.columns import Column, key, names_temperature, names_time

FAN = "a fan or cooling device"
TRIP_THROTTLE, TRIP_CRITICAL, THROTTLED = "tripthrottle", "tripcritical", "throttled"  # as `key` spells them


def _words(column: Column) -> str:
    """Its name in lower case, with a space at each break: `CPU0_fanRPM` gives `cpu 0 fan rpm`."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", column.name)).lower()


def _says(column: Column, pattern: str) -> bool:
    return bool(re.search(pattern, _words(column)))


def names_ambient(column: Column) -> bool:
    """Whether the column is named as the ambient temperature."""
    return bool(re.fullmatch(r"(t|temp)?amb(ient)?(temp(erature)?)?", key(column.name)))


def names_memory(column: Column) -> bool:
    """Whether the column is named as the use of memory."""
    return _says(column, r"\b(v?ram|mem|swap)") and not names_power(column) and not names_frequency(column)


def names_load(column: Column) -> bool:
    """Whether it says how busy a processor is."""
    if names_memory(column) or _says(column, r"disk|storage|idle|upload|download"):
        return False
    bare = bool(re.fullmatch(r"[cg]pu\d*(percent|pct)?", key(column.name)))
    return _says(column, r"load|usage|util|busy") or (bare and (column.unit == "%" or _says(column, r"percent|pct")))


def names_power(column: Column) -> bool:
    """Whether the column is named as a power or a current."""
    return column.unit in ("W", "mW", "A", "mA") or _says(column, r"power|watt|^w ")


def names_frequency(column: Column) -> bool:
    """Whether the column is named as any frequency."""
    return column.unit.endswith("Hz") or _says(column, r"freq|clock|clk|[kmg]hz")


def names_cpu_frequency(column: Column) -> bool:
    """Whether the column is named as the CPU's present frequency."""
    return names_frequency(column) and not _says(column, r"gpu|mem|ddr|dmc|bus|noc|npu|vpu|\b(min|max)")


def usual_top(column: Column) -> float:
    """What it may well reach, however idle the log was."""
    return 100.0 if column.unit == "%" or names_load(column) else -math.inf


def why_no_cause(column: Column) -> str:
    """Why a column of this name does not heat the chip; empty if it may."""
    if _says(column, r"^(flash|emmc|ubi|card) (wear|boot|pre|written|erases|bad|reserve)"):
        return "the flash's wear"
    if _says(column, r"\btrip"):
        return "a trip point"
    if _says(column, r"throttl|capped|under ?volt"):
        return "a throttling flag"
    if column.unit.lower() == "rpm" or _says(column, r"fan|rpm|pwm|\bcool|\btach|blower|\bpump"):
        return FAN
    if names_temperature(column):
        return "another temperature"
    if _says(column, r"humid|pressure|\b(room|air|inlet|outside|outdoor|weather)\b"):
        return "the weather"
    return "a time" if names_time(column) else ""
