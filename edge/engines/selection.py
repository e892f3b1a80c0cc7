"""How an engine is chosen, and the self-test that it must pass first."""

from __future__ import annotations

import functools
import struct
import sys
from collections.abc import Iterator

from edge.bundle import packed
from edge.bundle.reader import Bundle
from edge.ops.registers import FIRST_CHANNEL
from firmware_bridge.binding import native_problem
from firmware_bridge.compat.compression import crc32
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.typed import TYPE_CHECKING

if TYPE_CHECKING:
    from edge.engines.python import PythonEngine

ENGINES = ("auto", "python", "native", "onnx")


def _python_engine(bundle: Bundle) -> PythonEngine:
    from edge.engines.python import PythonEngine

    return PythonEngine(bundle)


def run_self_test(bundle: Bundle) -> Iterator[int]:
    """From a new state, the CRC-32 of all registers after each of the bundle's self-test inputs."""
    engine, width = _python_engine(bundle), FIRST_CHANNEL + len(bundle.channels)
    for start in range(0, len(bundle.self_test_inputs), width):
        engine.registers[:width] = bundle.self_test_inputs[start : start + width]
        engine.step()
        yield crc32(struct.pack(f"<{bundle.registers}i", *engine.registers))


@functools.cache
def _explain_once(cause: str) -> None:
    print(f"boardlife: the Python engine runs in place of the native one, as {cause}", file=sys.stderr)


def is_native(name: str, bundle: Bundle) -> bool:
    """Whether the engine so named is the native one. `auto` is, where that loads."""
    if name not in ENGINES:
        raise BoardlifeError(f"no engine {name!r}: choose from {', '.join(ENGINES)}")
    if name not in ("auto", "native") or not bundle.data:
        return False
    cause = native_problem()
    if cause and name == "native":
        raise BoardlifeError(f"the native engine cannot run, as {cause} (--engine python gives the same results)")
    if cause and packed.IS_MAIN:
        _explain_once(cause)
    return not cause


def open_engine(bundle: Bundle, path: str, name: str) -> PythonEngine:
    """Any engine but the native one. Raises BoardlifeError if the bundle fails its self-test."""
    if list(run_self_test(bundle)) != list(bundle.self_test_outputs):
        raise BoardlifeError(f"{path}: the engine fails the bundle's known answers: train it again")
    if name == "onnx":
        from edge.engines.onnx import OnnxEngine

        return OnnxEngine(bundle, path)
    return _python_engine(bundle)
