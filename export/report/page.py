"""The report: one HTML page that needs no other file, no script and no connection."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from edge.health.warnings import CLOCK_JUMP
from edge.outputs import text
from edge.outputs.grades import GRADE_NAMES, UNKNOWN, Thresholds, alarms, assess, worst
from edge.outputs.summary import is_withheld, limiting
from edge.state.checkpoint import Json
from export.report.charts import Chart, time_axis
from export.report.monitors import MonitorReport
from firmware_bridge.units import format_age, format_life

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_FURTHEST = 2.0  # times the forecast end, that a chart shows of an interval


def _graded(tag: str, level: int, inner: str) -> str:
    return f'<{tag} style="--grade:var(--{GRADE_NAMES[level].lower()})">{inner}</{tag}>'


def _index_chart(report: MonitorReport) -> str:
    status, (age, hi) = report.status, report.course[-1]
    ends = [age + status[name] for name in ("rul_low", "rul", "rul_high")] if status["rul"] else []
    right = 1.04 * (min(ends[2], _FURTHEST * ends[1]) if ends else age)
    factor, unit = time_axis(right, status["unit"])
    chart = Chart(right, 1.05, factor)
    chart.line([(0, 1), (right, 1)], "limit")
    chart.line(report.course, "")
    if ends:
        chart.area([(age, hi), (ends[0], 1), (ends[2], 1)])
        chart.line([(age, hi), (ends[1], 1)], "ahead")
    chart.dots([(age, hi)])
    fan = f" The shading spans the forecast's {100 * status['interval']:g} % interval." * bool(ends)
    return chart.html("Health index", f"age ({unit})" if unit else "age", f"Life ends at the red line.{fan}")


def _forecast_chart(report: MonitorReport) -> str:
    status = report.status
    rows = [
        (age, age + low, age + left, age + high) for age, _, low, left, high in map(_numbers, report.journal.forecasts)
    ]
    top = 1.08 * min(max(row[3] for row in rows), _FURTHEST * max(row[2] for row in rows))
    right = 1.04 * max(status["time"], rows[-1][0])
    (x_factor, x_unit), (y_factor, y_unit) = (time_axis(end, status["unit"]) for end in (right, top))
    chart = Chart(right, top, x_factor, y_factor)
    chart.area([(row[0], row[1]) for row in rows] + [(row[0], row[3]) for row in reversed(rows)])
    for age, low, _, high in rows:
        chart.line([(age, low), (age, high)], "span")
    if status["method"] == "observed":
        chart.line([(0, status["eol"]), (right, status["eol"])], "limit")
    chart.line([(row[0], row[2]) for row in rows], "")
    chart.dots((row[0], row[2]) for row in rows)
    caption = f"The end of life{f' in {y_unit}' * bool(y_unit)}, as each forecast had it, with its interval."
    caption += " None of them stands at present." * is_withheld(status)
    return chart.html("How the forecasts moved", "age when made" + f" ({x_unit})" * bool(x_unit), caption)


def _numbers(row: Sequence[float | None]) -> list[float]:
    return [value or 0.0 for value in row]


def _table(rows: Mapping[str, str]) -> str:
    return (
        "<table>" + "".join(f"<tr><th>{escape(name)}<td>{escape(words)}" for name, words in rows.items()) + "</table>"
    )


def _damage(mechanisms: Sequence[Json]) -> str:
    most = max(own["damage"] for own in mechanisms) or 1.0
    rows = "".join(
        f"<tr><th>{escape(own['name'].replace('_', ' '))}"
        f'<td><div class="bar" style="width:{100 * own["damage"] / most:.1f}%"></div>'
        f'<td class="number">{100 * own["damage"]:.3g} %'
        for own in sorted(mechanisms, key=lambda own: -own["damage"])
    )
    return f"<div><h3>Damage by mechanism, as a share of life</h3><table>{rows}</table></div>"


def _troubles(report: MonitorReport) -> str:
    status = report.status
    counts = f"{status['gaps']:,} of {status['samples']:,} samples had a gap."
    items = "".join(
        f"<li>{escape(message)} <time>at {escape(format_age(age, status['unit']))}</time>"
        for age, message in reversed(report.journal.warnings)
        if not message.startswith(CLOCK_JUMP)
    )
    return f"<div><h3>Gaps and warnings</h3>{counts}<ul>{items}</ul></div>"


def _section(report: MonitorReport, thresholds: Thresholds) -> str:
    status, name = report.status, escape(report.status["name"])
    panels = [_index_chart(report)] if report.course else []
    panels += [_forecast_chart(report)] if report.journal.forecasts else []
    panels += [_damage(status["mechanisms"])] if status.get("mechanisms") and status["samples"] else []
    panels += [_troubles(report)] if status.get("samples") or report.journal.warnings else []
    panels.append(f"<div><h3>The model and its error</h3>{_table(report.model)}</div>")
    head = f"<h2>{name}</h2>"
    if status.get("samples"):
        level, advice, _ = assess(status, thresholds)
        facts = {
            "what to do": advice,
            **({"alarms": text.describe_alarms(status)} if alarms(status) else {}),
            "age": format_age(status["time"], status["unit"]),
            "health index": text.describe_index(status),
            "remaining life": text.describe_life(status),
        }
        head = _graded("h2", level, f"{name}: <b>{GRADE_NAMES[level].lower()}</b>") + _table(facts)
    return f'<section>{head}<div class="panels">{"".join(panels)}</div></section>'


def _has_run(reports: Sequence[MonitorReport]) -> bool:
    return any(report.status.get("samples") for report in reports)


def _verdict(reports: Sequence[MonitorReport], thresholds: Thresholds, stopped: str) -> tuple[int, str, list[str]]:
    """The grade, the headline, and what qualifies it."""
    monitors = [report.status for report in reports if "method" in report.status]
    if not monitors:
        return UNKNOWN, "a model, with no limit to forecast", []
    first = limiting(monitors)
    level, headline, cause = worst({"monitors": monitors, "limiting": first}, thresholds, bool(stopped))
    if not _has_run(reports):
        lead = next((monitor for monitor in monitors if monitor["name"] == first), cause)
        life = lead["rul"] and format_life(lead["rul"], lead["unit"])
        headline = f"{life} of life remain" if life else "remaining life is not yet known"
    others = [own for own in monitors if own is not cause and (alarms(own) or own["name"] == first)]
    notes = [text.describe_monitor(own) for own in (cause, *others)]
    return level, headline, [f"The monitor has stopped: {stopped}."] * bool(stopped) + notes


def render(reports: Sequence[MonitorReport], source: str, thresholds: Thresholds, stopped: str = "") -> str:
    """The whole report as one HTML page: a verdict by these thresholds, and then each monitor."""
    level, headline, notes = _verdict(reports, thresholds, stopped)
    word = GRADE_NAMES[level].capitalize().replace("Ok", "OK") if _has_run(reports) else "As new"
    header = f"<h1><b>{word}:</b> {escape(headline)}</h1>" + "".join(f"<p>{escape(note)}</p>" for note in notes)
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><title>{word}: {escape(source)}</title>'
        f"<style>{Path(__file__).with_suffix('.css').read_text()}</style>"
        + _graded("header", level, f'{header}<p class="source">boardlife, from {escape(source)}</p>')
        + "".join(_section(report, thresholds) for report in reports)
        + "</html>\n"
    )
