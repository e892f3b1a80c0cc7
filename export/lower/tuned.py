"""Which layers the C core's tuned kernel takes. `firmware` asks this in a plain install, which has no numpy."""

from __future__ import annotations

from edge.ops.affine import Affine, Convolution
from edge.ops.base import Op
from edge.ops.fixed_point import within
from edge.ops.recurrent import Recurrent

_TUNED_ROWS = 4


def is_tuned_layer(op: Op) -> bool:
    """Whether the C core gives any of its rows to the tuned kernel, by `suits_tuned_dots` of core/dot.h."""
    if isinstance(op, Recurrent):
        rows, tables = op.units, [op.input_weights, op.hidden_weights]
    elif isinstance(op, Convolution):
        rows, tables = len(op.biases) // op.groups, [op.weights]
    elif isinstance(op, Affine):
        rows, tables = op.results // (len(op.sources) // op.width), [op.weights]
    else:
        return False
    return rows >= _TUNED_ROWS and any(within(own, -32768, 32767) and not within(own, -128, 127) for own in tables)
