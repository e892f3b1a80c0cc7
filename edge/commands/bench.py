"""Measure what a bundle costs on this machine, with each engine that is present.

boardlife bench soc.blm
"""

from __future__ import annotations

import argparse
from collections.abc import Callable

from edge.bundle.reader import Bundle, load_bundle
from edge.commands import costs, options
from edge.engines.selection import ENGINES
from edge.events import Event
from edge.outputs.console import Console
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.units import SECONDS, format_age


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", metavar="BUNDLE", help="a .blm file")
    add("--engine", choices=ENGINES[1:], help="the engine to measure (default: all)")
    add(
        "--samples",
        type=options.count,
        default=10_000,
        metavar="N",
        help="samples to time (default: 10,000, or as many as take 3 s)",
    )
    add("--period", type=options.duration, metavar="D", help="for the share of a core (default: as trained)")
    options.add_json(parser)


def _brief(seconds: float) -> str:
    return f"{seconds * 1e6:.3g} µs" if seconds < 0.000_999_5 else format_age(seconds)


_ROWS: dict[str, tuple[str, Callable[[float], str]]] = {
    "median_s": ("a sample: median", _brief),
    "p99_s": ("  99th percentile", _brief),
    "worst_s": ("  worst", _brief),
    "forecast_s": ("a forecast", _brief),
    "core_share": ("share of a core", lambda share: f"{100 * share:.2g} %" if share > 1e-6 else "<0.0001 %"),
    "start_s": ("start-up", _brief),
    "resident_bytes": ("resident memory", lambda size: f"{size / 2**20:.1f} MB"),
    "state_bytes": ("state", "{:,} bytes".format),
}


def _measure(bundle: Bundle, engine: str, period_s: float, args: argparse.Namespace) -> Event:
    times, forecast_s = costs.time_samples(bundle, args.bundle, engine, args.samples)
    latencies = times[len(times) // 2], times[len(times) * 99 // 100], times[-1], forecast_s
    share = sum(times) / len(times) / period_s if period_s else None
    figures = *latencies, share, *costs.time_process(bundle, args.bundle, engine), bundle.state_bytes
    return {"event": "bench", "engine": engine, "samples": len(times), "period_s": period_s or None} | dict(
        zip(_ROWS, figures)
    )


def main(args: argparse.Namespace) -> int:
    console, bundle, events = Console(args.json), load_bundle(args.bundle), []
    spec = bundle.spec
    period_s = args.period or (spec.period / spec.ticks_per_unit * SECONDS.get(spec.unit, 0) if spec else 0.0)
    for engine in [args.engine] if args.engine else ENGINES[1:]:
        try:
            events.append(_measure(bundle, engine, period_s, args))
        except BoardlifeError as error:
            if args.engine or engine == "python":
                raise
            console.warn(f"no {engine} engine: {error}")
    for event in events if args.json else ():
        console.result(event, "")
    console.print_text(" " * 19 + "".join(f"{event['engine']:>14}" for event in events))
    for field, (name, show) in _ROWS.items():
        console.print_text(
            f"{name:<19}" + "".join(f"{'-' if e[field] is None else show(e[field]):>14}" for e in events)
        )
    console.print_text("On simulated readings" + (f", with one every {format_age(period_s)}." if period_s else "."))
    return 0
