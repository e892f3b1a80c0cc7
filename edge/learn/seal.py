"""Finishes a new bundle: its self-test, the size of its state, and its bytes."""

from __future__ import annotations

from edge.bundle.reader import Bundle, parse_bundle
from edge.bundle.writer import serialise
from edge.engines.python import PythonEngine
from edge.engines.selection import run_self_test
from edge.health.intake import encode
from edge.ops.registers import RESTART, WARMING
from edge.pipeline import Pipeline
from edge.state.layout import size_bytes

_SELF_TEST_ROWS = 6


def _self_test_inputs(bundle: Bundle) -> list[int]:
    """Samples spread over the trained ranges, from a restart to steps long enough to fill a window."""
    period = bundle.spec.period if bundle.spec else 0
    rows: list[int] = []
    for row in range(_SELF_TEST_ROWS):
        dt = min(period * 31**row // 31, 2**31 - 1) * bool(row)
        rows += dt, dt or 1, (RESTART | WARMING, WARMING, 0)[min(row, 2)]
        for i, channel in enumerate(bundle.channels):
            low, high = channel.trained
            rows.append(encode(channel, low + (high - low) * ((7 * row + 3 * i) % 11) / 10))
    return rows


def seal(bundle: Bundle) -> Bundle:
    """Add the self-test and the state's size, and return the bundle as a board will load it."""
    bundle = bundle._replace(self_test_inputs=_self_test_inputs(bundle))
    bundle = bundle._replace(self_test_outputs=list(run_self_test(bundle)))
    state = Pipeline(bundle, "", "python").save() if bundle.spec else {"engine": PythonEngine(bundle).save()}
    return parse_bundle(serialise(bundle._replace(state_bytes=size_bytes(state))), "the new bundle")
