"""The ONNX engine: the model runs in floating point from its ONNX file, and the rest of the program in integers."""

from __future__ import annotations

import math
import os

from edge.bundle.reader import MODEL_OUTPUT, OPTIONAL, Bundle, ScaledRegister
from edge.engines.python import PythonEngine
from edge.health.intake import float32_at
from edge.ops.filters import FILTER_BITS
from edge.ops.fixed_point import INT32_MAX
from edge.ops.registers import DT, FIRST_CHANNEL, FLAGS, MISSING, RESTART
from firmware_bridge.compat.compression import crc32
from firmware_bridge.errors import BoardlifeError, file_error


def model_path(bundle_path: str) -> str:
    """Where the ONNX file of a bundle lies: beside it."""
    return os.path.splitext(bundle_path)[0] + ".onnx"


def _counts(scaled: ScaledRegister, value: float, bits: int = 0) -> int:
    counts = (value - scaled.offset) / scaled.scale * (1 << bits)
    return math.floor(min(max(counts, -(2.0**61)), 2.0**61) + 0.5)


class OnnxEngine(PythonEngine):
    name = "onnx"

    def __init__(self, bundle: Bundle, path: str) -> None:
        super().__init__(bundle)
        if bundle.origin is None:
            raise BoardlifeError(f"{path}: this bundle was not made from an ONNX model: use --engine python")
        try:
            from edge.engines.onnx_model import OnnxModel
        except ModuleNotFoundError:
            raise BoardlifeError(
                "the onnx engine needs onnxruntime: in the project's folder, run pip install '.[onnx]' (64-bit only)"
            ) from None
        self._origin = origin = bundle.origin
        source = model_path(path)
        try:
            with open(source, "rb") as file:
                checksum = crc32(file.read())
        except OSError as error:
            raise file_error(source, "read the model that belongs beside the bundle", error) from None
        if checksum != origin.checksum:
            raise BoardlifeError(f"{source}: not the model that {path} was made from: copy both files again")
        self._model = OnnxModel(source, source)
        if MODEL_OUTPUT in bundle.info and not self._model.gives_one_value():  # the user's own file, left as it was
            raise BoardlifeError(
                f"{source}: it has more outputs than {path}: use --engine python, or convert it with another -o"
            )
        self._ticks_per_unit = bundle.spec.ticks_per_unit if bundle.spec else 1.0
        self._optional = {FIRST_CHANNEL + i for i, channel in enumerate(bundle.channels) if channel.hold == OPTIONAL}
        replaced = slice(origin.first, origin.first + origin.length)
        # The state stays in the filter bank's place, so a saved state moves between the engines.
        filter_state: list[int] = next(filter(None, self._states[replaced]), [])
        result = slice(origin.result.register, origin.result.register + 1)
        self._steps[replaced] = [(result, self._run_model, filter_state)]

    def _run_model(self, registers: list[int], state: list[int]) -> list[int]:
        origin = self._origin
        gaps = {r for r in self._optional if registers[r] == MISSING}
        row = [
            math.nan if r in gaps else o + registers[r] * scale if scale else float32_at(registers[r])
            for r, o, scale in origin.inputs
        ]
        if state:
            row += [stage.offset + x / (1 << FILTER_BITS) * stage.scale for stage, x in zip(origin.states, state)]
            row += [registers[DT] / self._ticks_per_unit, registers[FLAGS] & RESTART]
        outputs = self._model.run([row])
        if state:
            state[:] = [
                min(_counts(scaled, value, FILTER_BITS), INT32_MAX << FILTER_BITS)
                for scaled, value in zip(origin.states, outputs[1][0].tolist())
            ]
        result = float(outputs[0].flat[0])
        if math.isnan(result):
            raise BoardlifeError(f"{self._model.name}: the model gives NaN for {row}: use --engine python")
        return [_counts(origin.result, result)]
