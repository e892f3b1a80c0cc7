"""A thermal monitor that first learns its own bundle, and then runs it."""

from __future__ import annotations

from collections.abc import Sequence

from edge.bundle.reader import STATUS, Bundle, parse_bundle
from edge.events import Event
from edge.learn.evidence import Evidence
from edge.learn.interim import interim_bundle, plan_channels
from edge.learn.plan import TICKS_PER_S, Plan, Settings
from edge.ops.functions import gather
from edge.pipeline import Pipeline
from firmware_bridge.columns import Column
from firmware_bridge.typed import Any
from firmware_bridge.units import format_age

FILE_NAME = "thermal.blm"
_FEWEST_SAMPLES = 3


def saved_plan(saved: dict[str, Any]) -> Plan:
    """The plan in what `LearningPipeline.notes` gave under "learning"."""
    columns = [Column(name, unit, name) for name, unit, _ in saved["columns"]]
    return Plan(columns, [part for _, _, part in saved["columns"]], dict(saved["left"]))


class LearningPipeline(Pipeline):
    """It reads the plan's channels throughout, so a run and its recording go on unchanged when the bundle is made."""

    def __init__(self, plan: Plan, settings: Settings, saved: dict[str, Any], engine: str, step: float) -> None:
        """`saved` is what `notes` gave under "learning", or empty. Raises as `Evidence.restore` does."""
        self._plan, self._settings, self._engine, self._step = plan, settings, engine, step
        self._evidence: Evidence | None = None
        self._announced, self._restarted = False, False
        if "bundle" in saved:
            self._load(parse_bundle(bytes.fromhex(saved["bundle"]), "the learned bundle"))
            return
        self._evidence = Evidence(plan, settings.duration_s)
        if saved:
            self._evidence.restore(saved["evidence"])
        self._load(interim_bundle(plan, settings))

    def _load(self, bundle: Bundle) -> None:
        super().__init__(bundle, FILE_NAME, self._engine, self._step)
        self.channels = tuple(plan_channels(self._plan))
        names = [channel.name for channel in self.channels]
        self._select_readings = gather([names.index(channel.name) for channel in bundle.channels])

    @property
    def is_learning(self) -> bool:
        """Whether the bundle is still to be made."""
        return self._evidence is not None

    @property
    def needs_python(self) -> bool:
        return True

    def start(self, age: int = 0, baseline: int = 0) -> None:
        """A board's own reference needs no baseline."""
        super().start(age)

    def interrupt(self) -> None:
        super().interrupt()
        self._restarted = True

    def _is_over(self, evidence: Evidence) -> bool:
        """To the nearest tick."""
        return self._settings.duration_s - evidence.learned_s < 0.5 / TICKS_PER_S

    def _left_s(self, evidence: Evidence) -> float:
        return 0.0 if self._is_over(evidence) else round(self._settings.duration_s - evidence.learned_s, 3)

    def take_sample(self, ticks: float, readings: Sequence[float | None], stamped: bool) -> list[Event]:
        evidence, own = self._evidence, self._select_readings(readings)
        if evidence is None:
            return super().take_sample(ticks, own, stamped)
        age, (samples, _, holes, _) = self.indicator.age, self.indicator.counts()
        events = super().take_sample(ticks, own, stamped)
        restarted, self._restarted = self._restarted or not samples or self.indicator.counts()[2] > holes, False
        if not self._announced:
            self._announced, left = True, format_age(self._left_s(evidence))
            events.insert(
                0, self.event("warning", message=f"learning for {left}: the board is taken to be healthy now")
            )
        evidence.take((self.indicator.age - age) / TICKS_PER_S, readings, restarted)
        if self._is_over(evidence) and evidence.counts[0] >= _FEWEST_SAMPLES:
            events += self._finish(evidence)
        return events

    def _finish(self, evidence: Evidence) -> list[Event]:
        """Become the learned monitor, with the same clock, counts and journal."""
        from edge.learn.learned import learned_bundle  # which runs once in a board's life

        warnings: list[str] = []
        evidence.close_row()
        bundle = learned_bundle(evidence, self._settings, warnings.append)
        old, journal, self._evidence = self.save(), self.journal, None
        self._load(bundle)
        state, self.journal = self.save(), journal
        state.update({name: old[name] for name in ("clock", "alarms")})
        state["intake"].update({name: old["intake"][name] for name in ("samples", "gaps")})
        for name in ("trigger", "drift"):
            state[name]["since"] = old[name]["since"]
        self.restore(state)
        message = "; ".join(f"{name}: {bundle.info[name]}" for name in ("inputs", "max temp", "cooling alarm"))
        journal.warn(self.age, f"the healthy reference is learned ({message})")
        return [*map(self.warning, warnings), self.event("learned", message=message)]

    def values(self) -> list[float | None]:
        values = super().values()
        unknown = [self.is_learning and (o.role == STATUS or o.name == "reference") for o in self.bundle.outputs]
        return [None if hidden else value for value, hidden in zip(values, unknown)]

    def status(self) -> Event:
        """With `learning`: the seconds of it that are left, or None once it is over."""
        status = super().status()
        if self._evidence is None:  # the learned bundle's first sample may be still to come
            return status | {"hi": status["hi"] or 0.0, "learning": None}
        reason = {"reason": "the healthy reference is still being learned"} if status["rul"] is None else {}
        return status | reason | {"learning": self._left_s(self._evidence)}

    def notes(self) -> dict[str, Any]:
        """The evidence or else the bundle, so that one atomic save holds it with the state that it belongs to."""
        columns = [[column.name, column.unit, part] for column, part in zip(self._plan.columns, self._plan.parts)]
        own = {"evidence": self._evidence.save()} if self._evidence else {"bundle": self.bundle.data.hex()}
        return super().notes() | {"learning": {"columns": columns, "left": self._plan.left, **own}}
