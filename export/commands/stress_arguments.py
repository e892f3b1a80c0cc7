"""The values of --stress and --use, which `life fit` and the commands for curves share."""

from __future__ import annotations

import argparse

from edge.commands import options
from export.life.stress import LAWS


def stress_law(text: str) -> tuple[str, str]:
    """The column and the law of `COL:LAW`."""
    column, _, law = text.rpartition(":")
    if not column or law.lower() not in LAWS:
        raise argparse.ArgumentTypeError(f"{text!r} is not COL:{'|'.join(LAWS)}")
    return column, law.lower()


def use_level(text: str) -> tuple[str, float]:
    """The column and the level of `COL=X`."""
    column, _, value = text.rpartition("=")
    if not column:
        raise argparse.ArgumentTypeError(f"{text!r} is not COL=X")
    return column, options.number()(value)
