"""A bundle as a plain function of one row, or of a stream of rows for a sequence model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import isnan

from edge.bundle.reader import FILLED, OPTIONAL, Bundle, Channel
from edge.engines.python import PythonEngine
from edge.engines.selection import is_native, open_engine
from edge.health.intake import encode
from edge.ops.fixed_point import ONE
from edge.ops.registers import FIRST_CHANNEL, MISSING, WEIGHT
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.typed import TYPE_CHECKING

if TYPE_CHECKING:
    from edge.engines.native import NativeModel

PREDICTION = "prediction"


def unit_name(cell: str) -> str:
    """The unit that a table's cell names, however it is spaced."""
    return " ".join(cell.split()).removesuffix(".0")


def _encoded(channel: Channel, reading: float) -> int:
    return MISSING if channel.hold == OPTIONAL and isnan(reading) else encode(channel, reading)


class Predictor:
    """Runs the model in a bundle on the engine so named. Raises BoardlifeError if it holds none."""

    def __init__(self, bundle: Bundle, path: str, engine: str = "auto") -> None:
        outputs = [output for output in bundle.outputs if output.name == PREDICTION]
        if not outputs:
            raise BoardlifeError(f"{path}: this monitor holds no model of one row: use `run --trace`")
        self._channels, (_, _, self._register, _, self._offset, self._scale) = bundle.channels, outputs[0]
        self._filled = next((output.register for output in bundle.outputs if output.name == FILLED), 0)
        self.has_window = bool(self._filled)
        self.engine: NativeModel | PythonEngine
        self._apply: Callable[[Sequence[float]], None]
        if is_native(engine, bundle):
            from edge.engines import native

            self.engine = native.NativeModel(bundle, path)
            self._apply = self.engine.apply
        else:
            self.engine = own = open_engine(bundle, path, engine)
            self._apply = partial(self._in_python, own)
        self.engine.registers[WEIGHT] = 1  # every row counts

    @property
    def is_filling(self) -> bool:
        """Whether a sequence model still lacks rows, so that the last prediction means nothing."""
        return self.has_window and self.engine.registers[self._filled] < ONE

    def _in_python(self, engine: PythonEngine, readings: Sequence[float]) -> None:
        engine.registers[FIRST_CHANNEL : FIRST_CHANNEL + len(readings)] = map(_encoded, self._channels, readings)
        engine.step()

    def predict(self, readings: Sequence[float]) -> float:
        """From one reading for each channel. That of an optional channel may be NaN."""
        self._apply(readings)
        return self._offset + self.engine.registers[self._register] * self._scale
