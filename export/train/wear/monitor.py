"""Builds a wear monitor: each law as fixed-point tables, and a sum of damage for each mechanism."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from edge.bundle.reader import DAMAGE, NOTICE, TRACE, WEAR, Bundle, Channel, Output
from edge.bundle.tables import Wear
from edge.engines.python_indicator import PythonIndicator
from edge.learn.rules import POSSIBLE_C
from edge.learn.seal import seal
from edge.ops.affine import Affine
from edge.ops.base import Op
from edge.ops.damage import EXPONENT_BITS, OCTAVE_BITS, POWER_BITS, Exposure, Rainflow
from edge.ops.filters import FILTER_BITS, GAINS_PER_STAGE, FilterBank
from edge.ops.fixed_point import INT32_MAX, LIFE, LOG_BITS, ONE
from edge.ops.functions import Maximum
from edge.ops.registers import FIRST_CHANNEL
from edge.ops.tables import Table
from export.arrays import Array
from export.lower.linear import rounded
from export.train.forecast.priors import with_prior
from export.train.settings import Forecasting, make_spec
from export.wear.laws import DWELLS_S, Creep, Fatigue, Silicon
from export.wear.model import CREEP, Mechanism, Model
from firmware_bridge.units import CELSIUS

TICKS_PER_S = 1000.0
_DEPTH = 48  # of the residue
_DEGREE_BITS, _SUPPLY_BITS = 16, 24
_RATED_C = (-40.0, 150.0)
_MISMATCH_C = 192  # the span of the rated range, in whole cells of a table
_OCTAVE = np.linspace(0, 1, 2**OCTAVE_BITS + 1)
_POWERS = rounded(2 ** (_OCTAVE + POWER_BITS))
_FULL = "the rainflow residue is full: its least cycles are closed early, which overstates fatigue a little"


@dataclass(frozen=True)
class Supply:
    """A channel of voltage or frequency."""

    name: str
    unit: str
    usual: float  # for an anchor that states none
    highest: float

    @property
    def is_voltage(self) -> bool:
        return self.unit == "V"

    def channel(self) -> Channel:
        """The bundle's channel for it."""
        low, high = (self.highest * share for share in ((0.4, 1.5) if self.is_voltage else (1 / 32, 2)))
        expected = (low, high) if self.is_voltage else (low, high * 0.75)
        return Channel(
            self.name,
            self.unit,
            low,
            2**_SUPPLY_BITS / (high - low),
            expected,
            expected,
            (low, high),
            (0, 20 * high),
            1,
        )

    def law(self, mechanism: Mechanism) -> Callable[[Array], Array]:
        """Relative to the anchor."""
        law, anchor = mechanism.law, mechanism.anchor
        if not isinstance(law, Silicon):
            return np.zeros_like
        function, at = (law.of_voltage, anchor.voltage) if self.is_voltage else (law.of_frequency, anchor.frequency)
        return lambda values: function(values) - function(at or self.usual)


def _as_table(logs: Array) -> list[int]:
    return rounded(np.clip(logs / math.log(2), -1000, 1000) * 2**LOG_BITS)


class _Program:
    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels, self.registers = channels, FIRST_CHANNEL + len(channels)
        self.ops: list[Op] = []
        self._lagged = {0.0: FIRST_CHANNEL}

    def add(self, op: Op) -> int:
        """Returns the register of its first result."""
        self.ops.append(op)
        self.registers += op.results
        return self.registers - op.results

    def grid(self, channel: int, bits: int) -> Array:
        own = self.channels[channel]
        cells = math.ceil((own.clamp[1] - own.offset) * own.gain / 2**bits - 1e-9)
        return np.asarray(own.offset + np.arange(cells + 1) * 2**bits / own.gain)

    def lagged(self, seconds: float) -> int:
        """The register of the temperature behind a first-order lag, which starts at the first reading of a boot."""
        if seconds not in self._lagged:
            gains = -np.expm1(-(2.0 ** np.arange(GAINS_PER_STAGE)) / (seconds * TICKS_PER_S))
            stage = FilterBank([FIRST_CHANNEL], gains=rounded(gains * 2**FILTER_BITS), starts=[0], follows=[1])
            self._lagged[seconds] = self.add(stage)
        return self._lagged[seconds]

    def table(self, channel: int, bits: int, law: Callable[[Array], Array], source: int | None = None) -> list[int]:
        """The register of a law of one channel, or of a `source` in its units; none where the law is always zero."""
        values = _as_table(law(self.grid(channel, bits)))
        if not any(values):
            return []
        source = FIRST_CHANNEL + channel if source is None else source
        return [self.add(Table([source], values=values, sizes=[len(values)], cell_bits=[bits]))]

    def total(self, sources: Sequence[int]) -> int:
        """The register of their sum."""
        if len(sources) == 1:
            return sources[0]
        ones = [1] * len(sources)
        return self.add(Affine(sources, weights=ones, biases=[0], shifts=[0], width=len(sources), rectify=0))


def _fatigue(built: _Program, mechanism: Mechanism, law: Fatigue, gate: float) -> int:
    bits, exponents = _DEGREE_BITS + 3, rounded(np.array([law.exponent, law.dwell_exponent]) * 2**EXPONENT_BITS)
    # The operator takes a range in counts and a dwell in ticks, and gives the damage of half a cycle.
    units = np.dot(exponents, np.log([2**_DEGREE_BITS, TICKS_PER_S * DWELLS_S[0]])) / 2**EXPONENT_BITS
    peak_logs = mechanism.level + law.of_cycle(1.0, built.grid(0, bits), DWELLS_S[0]) + math.log(LIFE / 2) - units
    min_dwell, max_dwell = rounded(np.multiply(DWELLS_S, TICKS_PER_S))
    op = Rainflow(
        [built.lagged(mechanism.lag)],
        results=3,
        gate=round(gate * 2**_DEGREE_BITS) + (gate > 0),
        depth=_DEPTH,
        min_dwell=min_dwell,
        max_dwell=max_dwell,
        cell_bits=bits,
        range_exponent=exponents[0],
        dwell_exponent=exponents[1],
        peak_logs=_as_table(peak_logs),
        logs=rounded(np.log2(1 + _OCTAVE) * 2**LOG_BITS),
        powers=_POWERS,
    )
    return built.add(op)


def _relaxing_stress(built: _Program, mechanism: Mechanism, law: Creep) -> int:
    """The register of creep's stress term. The stress-free temperature drifts toward the present one."""
    middle = _MISMATCH_C << _DEGREE_BITS
    sources = [built.lagged(mechanism.lag), built.lagged(mechanism.relaxation)]
    mismatch = built.add(Affine(sources, weights=[1, -1], biases=[middle], shifts=[0], width=2, rectify=0))
    values = _as_table(law.of_mismatch(np.arange(-_MISMATCH_C, _MISMATCH_C + 1, 4)))
    return built.add(Table([mismatch], values=values, sizes=[len(values)], cell_bits=[_DEGREE_BITS + 2]))


def _rate(built: _Program, mechanism: Mechanism, law: Creep | Silicon, supplies: Sequence[Supply]) -> int:
    """The register of the logarithm of the damage a tick."""
    level = mechanism.level + math.log(LIFE / TICKS_PER_S)
    source = built.lagged(mechanism.lag)
    if isinstance(law, Creep) and mechanism.relaxation:
        terms = built.table(0, _DEGREE_BITS + 2, lambda temp: level + law.of_heat(temp), source)
        return built.total([*terms, _relaxing_stress(built, mechanism, law)])
    bits = _DEGREE_BITS + 2 * isinstance(law, Silicon)
    terms = built.table(0, bits, lambda temp: level + law.of_temperature(temp), source)
    for i, supply in enumerate(supplies, 1):
        terms += built.table(i, _SUPPLY_BITS - (5 if supply.is_voltage else 8), supply.law(mechanism))
    return built.total(terms)


def _max_error(bundle: Bundle, model: Model, supplies: Sequence[Supply]) -> float:
    """The largest relative error of a sum, against its law in floating point, over the rated ranges."""
    assert bundle.spec
    worst, random, dwell = 0.0, np.random.default_rng(0), 600.0
    for hot in np.linspace(*_RATED_C, 58):
        others = [random.uniform(*channel.trained) for channel in bundle.channels[1:]]
        indicator, swing = PythonIndicator(bundle, bundle.spec), random.uniform(0.3, 1) * (hot + 69)
        indicator.take_sample(0, [hot, *others], False)
        indicator.take_sample(round(dwell * TICKS_PER_S), [hot, *others], False)
        damages = indicator.damages()
        indicator.interrupt()  # so that the swing passes any lag whole
        indicator.take_sample(0, [hot - swing, *others], False)
        for mechanism, damage, after_swing in zip(model.mechanisms, damages, indicator.damages()):
            if isinstance(mechanism.law, Fatigue):
                damage = after_swing
                half = mechanism.level + mechanism.law.of_cycle(swing, hot, dwell) - math.log(2)
                log = float(half) if swing > model.gate else -math.inf
            else:
                supplied = sum(supply.law(mechanism)(np.array(value)) for supply, value in zip(supplies, others))
                log = mechanism.per_second(hot) + float(supplied) + math.log(dwell)
            exact = math.exp(min(log, 0)) * LIFE
            if 1e5 < exact < LIFE:  # beyond these a result shows its last digit, or its limit
                worst = max(worst, abs(damage / exact - 1))
    return worst


def _describe(mechanism: Mechanism, model: Model) -> str:
    anchor = mechanism.anchor
    test = f"at {anchor.hot:g}" if anchor.cold == anchor.hot else f"of {anchor.cold:g} to {anchor.hot:g}"
    shared = mechanism.name == CREEP and anchor is model.mechanisms[0].anchor and len(model.mechanisms) > 1
    share = f"{mechanism.test_cycles * math.exp(mechanism.per_cycle(mechanism.test)):.0%} of "
    life = f"{anchor.count:,.7g} {anchor.unit} {test} °C, {mechanism.law.activation_energy:g} eV"
    return share * (shared and mechanism is not model.mechanisms[0]) + life


def _signature(mechanism: Mechanism, model: Model, supplies: Sequence[Supply]) -> int:
    """Of all that damage depends on, but for its level."""
    supplied = [round(float(supply.law(mechanism)(np.array(1.0))), 9) for supply in supplies]
    gate = [model.gate] * isinstance(mechanism.law, Fatigue)
    lags = [mechanism.lag, mechanism.relaxation] * bool(mechanism.lag or mechanism.relaxation)
    return zlib.crc32(repr([*map(float, astuple(mechanism.law)), *filter(None, supplied), *gate, *lags]).encode())


def build_wear(
    model: Model, temp: str, supplies: Sequence[Supply], time: tuple[str, float], window_s: float, settings: Forecasting
) -> Bundle:
    """`time` is the column's name and the usual period. A gap is charged at the last reading, so channels hold."""
    thermometer = Channel(
        temp, CELSIUS, POSSIBLE_C[0], 2.0**_DEGREE_BITS, _RATED_C, _RATED_C, POSSIBLE_C, POSSIBLE_C, 1
    )
    built = _Program([thermometer, *(supply.channel() for supply in supplies)])
    outputs = [Output("measured", CELSIUS, FIRST_CHANNEL, TRACE, thermometer.offset, 1 / thermometer.gain)]
    sums, rates = {}, {}
    for mechanism in model.mechanisms:
        if isinstance(mechanism.law, Fatigue):
            sums[mechanism.name] = _fatigue(built, mechanism, mechanism.law, model.gate)
            outputs.append(Output(_FULL, "", sums[mechanism.name] + 2, NOTICE, 0.0, 1.0))
        else:
            rates[mechanism.name] = _rate(built, mechanism, mechanism.law, supplies)
    if rates:
        first = built.add(Exposure(list(rates.values()), 2 * len(rates), powers=_POWERS))
        sums |= {name: first + 2 * i for i, name in enumerate(rates)}
    outputs += [Output(m.name, "", sums[m.name], DAMAGE, 0.0, 1 / ONE) for m in model.mechanisms]
    parts = [0 if isinstance(m.law, (Fatigue, Creep)) else i + 1 for i, m in enumerate(model.mechanisms)]
    worn = [
        built.total([sums[m.name] for m, own in zip(model.mechanisms, parts) if own == p]) for p in sorted(set(parts))
    ]
    hi = built.add(Maximum(worn))
    scatters = [mechanism.scatter for mechanism in model.mechanisms]
    scales = [min((-math.log1p(-s.failed)) ** (-1 / s.shape), 1e9) for s in scatters]
    shapes = rounded(np.array([s.shape for s in scatters]) * ONE)
    laws = [_signature(mechanism, model, supplies) for mechanism in model.mechanisms]
    levels = rounded(np.array([mechanism.level for mechanism in model.mechanisms]) / math.log(2) * 2**LOG_BITS)
    # A package cools while the board is off. The least warm-up makes the lags start afresh at each boot.
    warm_up = int(any(isinstance(op, FilterBank) for op in built.ops))
    bundle = Bundle(
        {"indicator": f"wear, from {temp}"} | {m.name: _describe(m, model) for m in model.mechanisms},
        tuple(built.channels),
        tuple(built.ops),
        built.registers,
        tuple(outputs),
        0.0,
        make_spec("s", time[0], TICKS_PER_S, time[1], settings)._replace(hi=hi, kind=WEAR, warm_up=warm_up),
        wear=Wear(
            min(math.ceil(window_s), INT32_MAX), parts, shapes, [max(round(s * ONE), 1) for s in scales], laws, levels
        ),
    )
    return seal(with_prior(bundle._replace(max_error=_max_error(bundle, model, supplies)), [], settings))


def mission_damages(bundle: Bundle, logs: Sequence[Array]) -> tuple[float, list[float]]:
    """The operating time of these logs, as `read_rows` gives them, and the damage of each mechanism through them."""
    assert bundle.spec
    indicator, rows = PythonIndicator(bundle, bundle.spec), np.vstack(logs)
    for age, (restart, *readings) in zip(rounded(np.cumsum(rows[:, 0]) * TICKS_PER_S), rows[:, 1:].tolist()):
        if restart:
            indicator.interrupt()
        indicator.take_sample(age, readings, False)
    return float(rows[:, 0].sum()), [damage / LIFE for damage in indicator.damages()]
