"""The bundle that runs while a board learns: it counts age and gaps, and raises the sensor alarm."""

from __future__ import annotations

from collections.abc import Sequence

from edge.bundle.reader import (
    COOLING_ALARM,
    FAULT,
    STATUS,
    THERMAL,
    THROTTLING_ALARM,
    WATCHED,
    Bundle,
    Channel,
    MonitorSpec,
    Output,
)
from edge.learn import alarms, prior, rules
from edge.learn.band import OPEN_ROOM
from edge.learn.limits import WINDOW_S
from edge.learn.plan import TICKS_PER_S, Plan, Settings
from edge.learn.program import Program, Value
from edge.learn.seal import seal
from edge.ops.fixed_point import INT32_MAX, ONE
from firmware_bridge.sources.pauses import SHORTEST_HOLE_S
from firmware_bridge.units import CELSIUS

_STEP, _LEVEL, _Z = ONE // 10, 0.9, 1.644853627  # as `train thermal` has them by default


def make_spec(settings: Settings, period_s: float, hi: Value, coverage: Value) -> MonitorSpec:
    """With no warm-up and no limit yet. A silence is judged in holes, so those shrink with the alarms' times."""
    period = min(max(round(period_s * TICKS_PER_S), 1), INT32_MAX)
    hole = round(max(SHORTEST_HOLE_S * settings.time_scale, 5.0) * TICKS_PER_S)
    return MonitorSpec(
        "s", "", TICKS_PER_S, period, hole, 0, _STEP, hi.register, coverage.register, _LEVEL, _Z, THERMAL
    )


def thermal_outputs(program: Program, shown: Sequence[Value]) -> list[Output]:
    """From the reference, the drift, and the cooling, frozen and throttling alarms. A trace keeps these throughout."""
    (reference, drift, cooling, frozen, throttling), temp = shown, program.channels[0].name
    return [
        program.reading(temp).output("measured", CELSIUS),
        reference.output("reference", CELSIUS),
        drift.output("drift", CELSIUS, STATUS),
        cooling.output("cooling", role=COOLING_ALARM),
        frozen.output(temp, role=FAULT),
        throttling.output("throttling", role=THROTTLING_ALARM),
    ]


def sealed(bundle: Bundle, settings: Settings) -> Bundle:
    """With its prior, as a board loads it. Raises BoardlifeError for an absurd MTTF."""
    return seal(
        bundle._replace(prior=prior.from_mttf(settings.mttf_s * TICKS_PER_S, _LEVEL) if settings.mttf_s else None)
    )


def plan_channels(plan: Plan) -> list[Channel]:
    """What a learning monitor reads. Only the temperature must be there, and only it enters the program."""
    anything = -1e38, 1e38
    others = (
        Channel(c.name, c.unit, 0.0, 1e-30, (0.0, 1.0), anything, anything, anything, WATCHED) for c in plan.columns[1:]
    )
    return [rules.temperature_channel(plan.columns[0].name, rules.POSSIBLE_C), *others]


def interim_bundle(plan: Plan, settings: Settings) -> Bundle:
    """Its index is 0 and stays provisional, so it triggers nothing."""
    program = Program(plan_channels(plan)[:1])
    zero = program.sum([])
    (frozen,) = program.add(alarms.frozen_alarm(zero.register, rules.DEGREE, 0, 0, alarms.CONFIRM_S, TICKS_PER_S))
    outputs = thermal_outputs(program, [zero, zero, zero, frozen, zero])
    bundle = program.bundle({}, outputs, make_spec(settings, settings.period_s, zero, zero))
    # With a wander it has the learned bundle's forecaster, and so the same sections of state.
    return sealed(bundle._replace(wander=OPEN_ROOM.table(0.01, 0, WINDOW_S, TICKS_PER_S)), settings)
