"""A bundle as a plain function of one row."""

from __future__ import annotations

from collections.abc import Sequence

from edge.bundle import Bundle
from edge.engines.engine import open_engine
from edge.intake import encode
from edge.program import FIRST_CHANNEL
from firmware_bridge.errors import BoardlifeError

PREDICTION = "prediction"


class Predictor:
    def __init__(self, bundle: Bundle, path: str, engine: str = "auto") -> None:
        outputs = [output for output in bundle.outputs if output.name == PREDICTION]
        if not outputs:
            raise BoardlifeError(f"{path}: this monitor holds no model of one row: use `run --trace`")
        self._channels, self._output = bundle.channels, outputs[0]
        self.engine = open_engine(bundle, path, engine)

    def predict(self, readings: Sequence[float]) -> float:
        """From one reading for each channel."""
        registers, output = self.engine.registers, self._output
        registers[FIRST_CHANNEL : FIRST_CHANNEL + len(readings)] = map(encode, self._channels, readings)
        self.engine.step()
        return output.offset + registers[output.register] * output.scale
