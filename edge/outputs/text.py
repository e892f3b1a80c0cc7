"""Events and summaries in words."""

from __future__ import annotations

from edge.events import Event
from edge.outputs.grades import GRADE_NAMES, Assessment, alarms
from firmware_bridge.units import format_age, format_life, is_beyond_ratings


def _hundredths(hi: float) -> str:
    """Rounded down, so that no step and no end of life seems to have come early."""
    return f"{round(hi * 1e6) // 10_000 / 100:.2f}"


def describe_life(fields: Event) -> str:
    """The remaining life of a forecast event or a status, with its interval and method; or why it is unknown."""
    if fields["rul"] is None:
        return f"unknown: {fields['reason']}"
    if fields["method"] == "observed":
        return f"none: end of life at age {format_age(fields['eol'], fields['unit'])}"
    middle, low, high = (format_life(fields[name], fields["unit"]) for name in ("rul", "rul_low", "rul_high"))
    degraded = f", degraded: without {', '.join(fields['failed_sensors'])}" if fields["degraded"] else ""
    cause = f", by {fields['mechanism']}" if fields.get("mechanism") and fields["method"] == "rate" else ""
    if is_beyond_ratings(fields["rul"], fields["unit"]):
        cause = ", so other parts will limit the board first"
    if is_beyond_ratings(fields["rul_low"], fields["unit"]):
        return f"{middle} ({fields['method']}){degraded}{cause}"
    if low.partition(" ")[2] == high.partition(" ")[2]:
        low = low.partition(" ")[0]
    return f"{middle} ({100 * fields['interval']:g} %: {low} to {high}; {fields['method']}){degraded}{cause}"


def describe_index(monitor: Event) -> str:
    """A status's health index, with its drift and whether it is provisional."""
    if monitor["hi"] is None:
        return "unknown" if monitor.get("unreported") or monitor.get("filling") else "unknown: no usable reading yet"
    if monitor.get("learning") is not None:
        return f"not yet: learning for {format_age(monitor['learning'])} more, with the board taken to be healthy"
    text = f"{_hundredths(monitor['hi'])}"
    if monitor.get("drift") is not None:
        text += f", drift {round(monitor['drift'], 2) + 0.0:+.2f} °C"
    if monitor["provisional"]:
        share = f"window {monitor['coverage']:.1%} full" if monitor["coverage"] else "warming up"
        text += f" (provisional: {share})"
    return text


def describe_alarms(monitor: Event) -> str:
    """Those that stand, with the channels that have failed; empty if there are none."""
    kinds, failed = alarms(monitor), ", ".join(monitor.get("failed_sensors", ()))
    return ", ".join(f"{kind} alarm" + f" ({failed})" * bool(kind == "sensor" and failed) for kind in kinds)


def describe_event(event: Event) -> str:
    """The line for a forecast, an alarm, an end of life or the end of learning."""
    start = f"{event['monitor']}  age {format_age(event['time'], event['unit']):<12}"
    if event["event"] == "end_of_life":
        return f"{start}  index 1.00  END OF LIFE"
    if event["event"] == "learned":
        return f"{start}  the healthy reference is learned ({event['message']})"
    if event["event"] == "alarm":
        what = f"{event['kind']} alarm"
        return f"{start}  {what.upper() if event['state'] == 'raised' else what + ' cleared'}: {event['message']}"
    cause = "" if event["cause"] == "step" else f"  [{event['cause']}]"
    return f"{start}  index {_hundredths(event['hi'])}  remaining {describe_life(event)}{cause}"


def describe_monitor(monitor: Event) -> str:
    """One line."""
    facts = describe_alarms(monitor), f"index {describe_index(monitor)}", f"remaining {describe_life(monitor)}"
    return f"{monitor['name']}: {'; '.join(filter(None, facts))}"


def describe_assessment(assessment: Assessment, stopped: str = "") -> str:
    """One line: the grade, what to do, and why. `stopped` is the cause, if the monitor has stopped."""
    level, advice, monitor = assessment
    line = f"{GRADE_NAMES[level]}: {advice}. " + f"The monitor has stopped: {stopped}. " * bool(stopped)
    return " ".join((line + describe_monitor(monitor)).splitlines())


def describe_summary(summary: Event) -> str:
    """A block of lines for each monitor, and then the board's."""
    lines = []
    for monitor in summary["monitors"]:
        lines += [
            monitor["name"] + f": {describe_alarms(monitor)}" * bool(alarms(monitor)),
            f"  age             {format_age(monitor['time'], monitor['unit'])}",
            f"  health index    {describe_index(monitor)}",
            f"  remaining life  {describe_life(monitor)}",
        ]
        lines += [
            f"    {own['name']:<22}{100 * own['damage']:>9.3g} % of a life, {own['share']:>4.0%} of all damage"
            for own in monitor.get("mechanisms", ())
        ]
    if len(summary["monitors"]) > 1:
        lines += [
            f"board: {describe_life(m)}, set by {m['name']}"
            for m in summary["monitors"]
            if m["name"] == summary["limiting"]
        ]
    lines.append(f"{summary['samples']:,} samples, {summary['gaps']:,} with gaps; {summary['engine']} engine")
    return "\n".join(lines)
