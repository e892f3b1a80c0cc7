"""Fit a life distribution to a table of failures and survivors.

boardlife life fit bearings.csv --time hours --event event --count count --dist best --plot fit.png
boardlife life fit test.csv --time hours --event event --stress celsius:arrhenius --use celsius=55 -o fit.json
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.commands import options
from edge.outputs.console import Console
from edge.state.slots import replace_file
from export.arrays import Array
from export.commands import life_figures, training
from export.commands.life_figures import figure, finite
from export.commands.stress_arguments import stress_law, use_level
from export.life import fitting, summary
from export.life.data import Lives, Roles, after_zero, read_lives
from export.life.fitting import FORMS, UNACCELERATED, Fit, Plan
from export.life.stress import LAWS, Stress
from firmware_bridge import units
from firmware_bridge.columns import match_column
from firmware_bridge.errors import BoardlifeError, UsageError, file_error

_INDISTINGUISHABLE_AIC = 4.0


def _distribution(text: str) -> str:
    name = text.lower().replace("_", "-")
    return {"weibull2": "weibull", "log-normal": "lognormal"}.get(name, name)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", metavar="TABLE", help="the failures and survivors, with a row for each unit or group")
    add(
        "--time",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the column of ages at failure or censoring, or of intervals' starts",
    )
    add("--upper", action=training.OneColumn, default="", metavar="COL", help="the column of intervals' ends")
    add(
        "--event",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the column that says failed, censored, left or interval (default: all failed)",
    )
    add(
        "--count",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the column that says how many units each row stands for",
    )
    add(
        "--mode",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the column of competing failure modes, which are fitted separately",
    )
    add(
        "--time-unit",
        type=units.canonical,
        metavar="U",
        help="the unit of the ages, such as hours or cycles, if the header names none",
    )
    names = (*FORMS, "weibull1", "best")
    add(
        "--dist",
        type=_distribution,
        choices=names,
        default="weibull",
        metavar="NAME",
        help=f"the distribution to fit: {', '.join(names)} (default: weibull)",
    )
    add("--shape", type=options.number(0.01, 1000), metavar="B", help="the Weibull shape, where it is known")
    add(
        "--method",
        choices=("ml", "ls", "wls"),
        default="ml",
        help="fit by maximum likelihood, least squares or weighted least squares (default: ml)",
    )
    add("--unbias", action="store_true", help="correct the Weibull shape for the bias of a small sample")
    add(
        "--stress",
        action="append",
        default=[],
        type=stress_law,
        metavar="COL:LAW",
        help=f"a stress column and its acceleration law ({', '.join(LAWS)}); may be repeated",
    )
    add(
        "--ramp",
        action=training.OneColumn,
        metavar="COL",
        help="the column of rates at which the first stress rose from its own column's value",
    )
    add(
        "--use",
        action="append",
        default=[],
        type=use_level,
        metavar="COL=X",
        help="the level of a stress in service; give one for each --stress",
    )
    add(
        "--confidence",
        type=options.number(0.5, 0.9999),
        default=Plan.level,
        metavar="P",
        help="the confidence level of the bounds (default: 0.9)",
    )
    life_figures.add_b_option(parser)
    add("-o", "--output", metavar="FILE", help="save the fit, for --prior, a wear anchor or a system")
    training.add_plot_option(parser)
    options.add_json(parser)
    options.add_table_options(parser, timed=False)


def _check(args: argparse.Namespace) -> None:
    for wrong, words in (
        (args.dist == "weibull1" and not args.shape, "--dist weibull1 needs --shape"),
        (args.shape and args.dist not in ("weibull", "weibull1", "weibull-defective"), "--shape is for --dist weibull"),
        ((args.use or args.ramp) and not args.stress, "--use and --ramp need --stress"),
        (args.stress and args.dist in UNACCELERATED, f"--stress does not go with --dist {args.dist}"),
        (args.stress and args.output and not args.use, "-o saves the life in service: give each stress with --use"),
        (args.unbias and args.dist != "weibull", "--unbias is for --dist weibull"),
        (
            args.method != "ml" and (args.stress or args.dist not in (*list(FORMS)[:4], "weibull1")),
            "least squares fits one plain distribution, with no stress: use --method ml",
        ),
    ):
        if wrong:
            raise UsageError(words)
    for output in (args.output, args.plot):
        options.refuse_overwrite(output, [args.table])


def _in_service(lives: Lives, args: argparse.Namespace) -> Array | None:
    columns, levels = lives.columns[: len(args.stress)], np.full(len(args.stress), np.nan)
    for name, value in args.use:
        if not (found := match_column(columns, name)):
            raise UsageError(f"--use {name}: not a --stress; they are {', '.join(column.name for column in columns)}")
        levels[found] = value
    if args.use and np.isnan(levels).any():
        raise UsageError(f"give --use {columns[int(np.isnan(levels).argmax())].name}=X too")
    return levels if args.use else None


def _report_bound(lives: Lives, plan: Plan, args: argparse.Namespace, console: Console) -> None:
    if plan.stresses or args.output or args.plot:
        raise BoardlifeError(
            f"{lives.name}: no unit failed, so there is no fit: without --stress, -o and --plot, it gives a lower bound"
        )
    shape = plan.shape or 1.0
    bounds = summary.zero_failure_bounds(lives, shape, plan.level, life_figures.percents(args))
    assumed = f"a Weibull shape of {shape:g}" if plan.shape else "a constant failure rate (--shape says otherwise)"
    words = [
        f"No failures among {lives.counts.sum():,.0f} units, so there is no fit.",
        f"With {assumed}, the {100 * plan.level:g} % lower bounds are:",
        *(f"  {name:<26}{figure(value):>14} {lives.time.unit}".rstrip() for name, value in bounds.items()),
    ]
    event = {"event": "bound", "shape": shape, "confidence": plan.level, "unit": lives.time.unit}
    console.result(event | {"lower_bounds": {name: finite(value) for name, value in bounds.items()}}, "\n".join(words))


def _choose(lives: Lives, plan: Plan, console: Console) -> list[Fit]:
    fits = fitting.rank_candidates(lives, plan)
    console.print_text(f"{'candidate':<28}{'log-likelihood':>14}{'AICc above the best':>22}")
    console.print_text(
        "".join(f"  {f.plan.distribution:<26}{f.log_likelihood:>14.3f}{f.aic - fits[0].aic:>22.2f}\n" for f in fits)
    )
    if close := [own.plan.distribution for own in fits[1:] if own.aic - fits[0].aic < _INDISTINGUISHABLE_AIC]:
        rivals = ", ".join(close)
        console.warn(
            f"{lives.name}: the data cannot tell {fits[0].plan.distribution} from {rivals}, whose tails differ"
        )
    return fits


def _report(fit: Fit, rivals: Sequence[Fit], mode: str | None, args: argparse.Namespace, console: Console) -> None:
    plan, lives, estimates = fit.plan, fit.lives, fit.estimates()
    ages, factors = summary.fitted_lives(fit, life_figures.percents(args)), summary.acceleration_factors(fit)
    names = [stress.column.name for stress in plan.stresses]
    service = dict(zip(names, plan.use.tolist())) if plan.use is not None else None
    # A mixture keeps its fields, as nulls, where its second population has not begun to fail.
    parts = [name for name in estimates if name != "fraction"] if args.dist.endswith("mixture") else []
    unseen = [f"{name}_2" for name in parts] if plan.distribution != args.dist else []
    event = {
        "event": "fit",
        "distribution": plan.distribution,
        "method": plan.method,
        "mode": mode,
        "units": int(lives.counts.sum()),
        "failures": lives.failures,
        "unit": lives.time.unit,
        "parameters": {name: finite(own.value) for name, own in estimates.items()} | dict.fromkeys(unseen),
        "unbiased_shape": fit.unbiased_shape,
        "log_likelihood": fit.log_likelihood,
        **life_figures.life_fields(ages),
        "confidence": plan.level,
        "bounds": {name: [finite(own.low), finite(own.high)] for name, own in (estimates | ages).items()}
        | {name: [None, None] for name in unseen},
        "use": service,
        "acceleration": [dict(zip(("factor", "low", "high"), map(finite, own)), stress=at) for at, own in factors],
        "ranking": [{"distribution": own.plan.distribution, "aicc": own.aic} for own in rivals],
    }

    def condition(levels: dict[str, float]) -> str:
        return ", ".join(f"{name} {value:g}" for name, value in levels.items())

    title = f"{plan.distribution} by {plan.method}: {lives.failures:,} failures of {event['units']:,} units"
    words = [(f"{mode}: " if mode else "") + title + (f", at {condition(service)}" if service else "")]
    unit = f"(times in {lives.time.unit})" if lives.time.unit else ""
    words += [f"  {unit:<26}{'estimate':>14}   {100 * plan.level:g} % bounds"]
    words += life_figures.rows(estimates | ages)
    words += [f"  {'unbiased shape':<26}{figure(fit.unbiased_shape):>14}"] if fit.unbiased_shape else []
    words += [f"  {'log-likelihood':<26}{fit.log_likelihood:>14.3f}"]
    if factors:
        words += ["acceleration factor at", *life_figures.rows({condition(at): own for at, own in factors})]
    console.result(event, "\n".join(words))
    if lives.failures < 3 and fit.maximum.likelihood.form.sigma is None:
        console.warn(
            f"{lives.name}: {lives.failures} failed, which says next to nothing of the shape: give a known --shape"
        )
    if args.dist.endswith("mixture") and plan.distribution != args.dist:
        console.warn(
            f"{lives.name}: the likeliest mixture has no failure from its second population, so this is the "
            f"{plan.distribution} fit: it says nothing of when the rest wear out"
        )
    if plan.distribution == "weibull3" and not fit.location:
        console.warn(f"{lives.name}: the best location is 0, so this is the two-parameter fit")


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    _check(args)
    others = [name for name, _ in args.stress] + ([args.ramp] if args.ramp else [])
    roles = Roles(args.time, args.upper, args.event, args.count, args.mode, others)
    lives = read_lives(args.table, roles, options.decimal_mark(args), console.warn)
    lives = replace(lives, time=lives.time._replace(unit=args.time_unit or lives.time.unit))
    if args.dist != "normal" or not lives.failures:
        lives = after_zero(lives, console.warn)
    stresses = [Stress(column, law) for column, (_, law) in zip(lives.columns, args.stress)]
    name, use = args.dist.removesuffix("1"), _in_service(lives, args)
    plan = Plan(name, args.method, args.shape, args.unbias, stresses, bool(args.ramp), use, args.confidence)
    if not lives.failures:
        _report_bound(lives, plan, args, console)
        return 0
    modes = [None] if lives.modes is None else list(dict.fromkeys(lives.modes[lives.failed].tolist()))
    parts = [lives if mode is None else lives.of_mode(mode) for mode in modes]
    ranked = [_choose(part, plan, console) if name == "best" else [fitting.fit(part, plan)] for part in parts]
    fits = [own[0] for own in ranked]
    saved = summary.to_saved_fit(fits, args.output or "")
    for mode, own in zip(modes, ranked):
        _report(own[0], own if name == "best" else [], mode, args, console)
    if len(fits) > 1 and fits[0].has_life:
        ages = summary.point_lives(saved.lifetime, life_figures.percents(args))
        event = {"event": "life", "name": "all modes", "unit": saved.unit, **life_figures.life_fields(ages)}
        console.result(event, "\n".join(["all modes, competing:", *life_figures.rows(ages)]))
    if args.output:
        try:
            replace_file(args.output, saved.as_json().encode())
        except OSError as error:
            raise file_error(args.output, "write it", error) from None
    if args.plot:  # matplotlib takes longer to load than most fits take
        from export.report.life import plot_fits

        plot_fits(dict(zip(modes, fits))).savefig(args.plot, dpi=100)
    return 0
