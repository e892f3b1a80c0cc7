"""What an engine offers, how one is chosen, and the known answers that it must give first."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from typing import Protocol

from edge.binary import Ints
from edge.bundle import Bundle
from edge.engines.python import PythonEngine
from edge.program import FIRST_CHANNEL
from firmware_bridge.errors import BoardlifeError

ENGINES = ("auto", "python", "native", "onnx")


class Engine(Protocol):
    name: str
    registers: list[int]  # the caller sets the first ones, and reads any

    @property
    def saturations(self) -> int: ...

    def step(self) -> None: ...

    def save(self) -> list[int]: ...

    def restore(self, words: Ints) -> None: ...


def answers(bundle: Bundle) -> Iterator[int]:
    """From a new state, the CRC-32 of all registers after each of the bundle's questions."""
    engine, width = PythonEngine(bundle), FIRST_CHANNEL + len(bundle.channels)
    for start in range(0, len(bundle.questions), width):
        engine.registers[:width] = bundle.questions[start : start + width]
        engine.step()
        yield zlib.crc32(struct.pack(f"<{bundle.registers}i", *engine.registers))


def open_engine(bundle: Bundle, path: str, name: str = "auto") -> Engine:
    if name == "native":
        raise BoardlifeError("the native engine is not part of this installation: use --engine python")
    if name not in ENGINES:
        raise BoardlifeError(f"no engine {name!r}: choose from {', '.join(ENGINES)}")
    if list(answers(bundle)) != list(bundle.answers):
        raise BoardlifeError(f"{path}: the engine fails the bundle's known answers: train it again")
    if name == "onnx":
        from edge.engines.onnx import OnnxEngine

        return OnnxEngine(bundle, path)
    return PythonEngine(bundle)
