"""Changes to a monitor's saved words, for whatever is not a sample: a baseline, a repair, a new bundle."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from edge import program
from edge.bundle import DAMAGE, Bundle
from edge.fixed import ONE
from edge.program import FINE_BITS, FIRST_CHANNEL, MOST_DAMAGE, Op

CLOCK, INTAKE, INDICATOR, ENGINE, TRIGGER, OUTLOOK, BASELINE = range(7)
Parts = list[list[int]]
_KEPT = 3  # the indicator's words before its registers


def _operators(bundle: Bundle) -> Iterator[tuple[Op, int, slice]]:
    """Each with its first register, and its words within the engine's."""
    register, word = FIRST_CHANNEL + len(bundle.channels), 1
    for op in bundle.program:
        yield op, register, slice(word, word + program.state_words(op))
        register, word = register + op.results, word + program.state_words(op)


def forget_index(bundle: Bundle, parts: Parts, fresh: Parts) -> None:
    """Start the index, its history and its forecast anew, at the present age. A thermal reference runs on."""
    for op, _, words in _operators(bundle):
        if op.code != program.LAGS or not (bundle.timing and bundle.timing.warm_up):
            parts[ENGINE][words] = fresh[ENGINE][words]
    parts[INDICATOR][_KEPT - 1 :] = fresh[INDICATOR][_KEPT - 1 :]
    parts[TRIGGER], parts[OUTLOOK] = list(fresh[TRIGGER]), list(fresh[OUTLOOK])


def add_damages(bundle: Bundle, parts: Parts, added: Sequence[int]) -> None:
    """To each mechanism's sum, and to the registers that show it until the next sample."""
    assert bundle.wear
    engine, kept, totals = parts[ENGINE], parts[INDICATOR], dict.fromkeys(bundle.wear.parts, 0)
    places = [i for i, output in enumerate(bundle.outputs) if output.role == DAMAGE]
    for i, (place, amount) in enumerate(zip(places, added)):
        register = bundle.outputs[place].register
        op, first, words = [own for own in _operators(bundle) if own[1] <= register][-1]
        sums = (words.stop - 2, words.stop - 1) if op.code == program.FATIGUE else (words.start + register - first,)
        for word in sums:
            engine[word] = total = min(engine[word] + amount, MOST_DAMAGE)
        kept[_KEPT + 2 + place], kept[i - len(places)] = divmod(total, 1 << FINE_BITS)
        totals[bundle.wear.parts[i]] += total >> FINE_BITS
    kept[_KEPT] = min(max(totals.values()), ONE)
