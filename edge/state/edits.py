"""Changes to a monitor's state, for whatever is not a sample: a baseline, a repair, a new bundle."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from edge.bundle.reader import DAMAGE, Bundle
from edge.ops.base import Op
from edge.ops.fixed_point import FINE_BITS, ONE
from edge.ops.registers import FIRST_CHANNEL
from edge.state.layout import SECTIONS, State


def _operators(bundle: Bundle) -> Iterator[tuple[Op, int, slice]]:
    """Each with its first register, and its place in the engine's `operators`."""
    register, at = FIRST_CHANNEL + len(bundle.channels), 0
    for op in bundle.program:
        yield op, register, slice(at, at + op.state_size)
        register, at = register + op.results, at + op.state_size


def forget_index(bundle: Bundle, state: State, fresh: State) -> None:
    """Start the index, its history and its forecast anew, at the present age. A thermal reference runs on."""
    for op, _, place in _operators(bundle):
        if not (op.survives_repair and bundle.spec and bundle.spec.warm_up):
            state["engine"]["operators"][place] = fresh["engine"]["operators"][place]
    warm_up = {name: state["indicator"][name] for name in ("restart", "warm_left")}
    state.update({name: dict(section) for name, section in fresh.items() if not SECTIONS[name].survives_repair})
    state["indicator"].update(warm_up)


def add_damages(bundle: Bundle, state: State, added: Sequence[int]) -> None:
    """Add to each mechanism's sum, and to the registers that show it until the next sample."""
    assert bundle.wear
    operators, shown, totals = state["engine"]["operators"], state["indicator"], dict.fromkeys(bundle.wear.parts, 0)
    outputs = [i for i, output in enumerate(bundle.outputs) if output.role == DAMAGE]
    for i, (output, amount) in enumerate(zip(outputs, added)):
        register = bundle.outputs[output].register
        op, first, place = [own for own in _operators(bundle) if own[1] <= register][-1]
        op_state = operators[place]
        total = op.add_damage(op_state, register - first, amount)
        operators[place] = op_state
        shown["outputs"][output], shown["damage_fractions"][i] = divmod(total, 1 << FINE_BITS)
        totals[bundle.wear.parts[i]] += total >> FINE_BITS
    shown["hi"] = min(max(totals.values()), ONE)
