"""Lower an ONNX model to fixed point, in the fewest bytes that meet a tolerance.

boardlife convert model.onnx --data examples.csv -o model.blm
boardlife convert model.onnx --data examples.csv --table --tolerance 0.5% -o model.blm
boardlife convert lstm.onnx --data fleet.csv --unit engine --time cycle --predicts rul -o lstm.blm
"""

from __future__ import annotations

import argparse
from dataclasses import replace

from edge.bundle.reader import MODEL_OUTPUT, UNIT_COLUMN
from edge.outputs.console import Console
from export.commands import modelling, training
from export.lower import trees
from export.train.conversion import choose_inputs, examples, find_truth, life_watch, load_model, true_lives
from export.train.model_bundle import bundle_model, follows_gaps
from export.train.model_outputs import choose_output
from firmware_bridge.errors import UsageError


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL.onnx", help="the model to convert")
    add("--data", required=True, metavar="TABLE", help="a table of examples that span the inputs' ranges")
    add(
        "--unit",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the column of units, which no window of rows may span",
    )
    add(
        "--time",
        action=training.OneColumn,
        default="",
        metavar="COL",
        help="the column of age, which may be an input too (default: found)",
    )
    words = "the output to convert, where there are several; NAME:CLASS or NAME:INDEX is one of its values"
    add("--model-output", default="", metavar="NAME", help=words)
    words = "make it a monitor: the output is remaining life in the unit of age, or an index that ends at --threshold"
    add("--predicts", choices=("rul", "index"), help=words)
    truth = parser.add_mutually_exclusive_group()
    words = "the column of true remaining life, to measure the intervals on (default: one named rul)"
    truth.add_argument("--rul", action=training.OneColumn, default="", metavar="COL", help=words)
    words = "each unit failed at its last row: measure the intervals on that"
    truth.add_argument("--run-to-failure", action="store_true", help=words)
    modelling.add_lowering_options(parser)
    modelling.add_watch_options(parser)
    training.add_output_options(parser)


def _check_options(args: argparse.Namespace) -> None:
    if args.predicts == "index" and args.threshold is None:
        raise UsageError("--predicts index needs the output at which life ends: give --threshold")
    if args.predicts != "rul" and (args.rul or args.run_to_failure):
        raise UsageError("--rul and --run-to-failure give the true remaining life: give --predicts rul too")
    for name in ("threshold", "window", "mttf", "prior") if args.predicts == "rul" else ():
        if vars(args)[name] is not None:
            raise UsageError(f"--predicts rul reports the model's own remaining life: leave out --{name}")


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    _check_options(args)
    training.check_output(args.output, [args.model, args.data], args.model)
    whole, table = load_model(args.model), modelling.read_table(args.data, args, console.warn)
    model = choose_output(whole, args.model, args.model_output, console.warn)
    stated = table.find([args.rul] if args.rul else [])
    table = replace(table, candidates=[i for i in table.candidates if i not in stated])
    inputs = choose_inputs(model, args.model, table, args.input, console.warn)
    target = modelling.make_target(args, table, inputs)
    keep_gaps = args.predicts != "rul" and follows_gaps(model, target)
    data, rows = examples(model, args.model, table, inputs, console.warn, keep_gaps)
    if args.predicts == "rul":
        truths = true_lives(table, find_truth(table, args.rul, inputs), args.run_to_failure)
        watch = life_watch(table, rows, truths, training.forecasting(args), console.warn)
        target = replace(target, watch=replace(watch, start=args.start), unit=table.pace.unit)
    notes = {MODEL_OUTPUT: args.model_output} if model is not whole else {}
    if data.ndim == 3 and table.unit is not None:
        notes[UNIT_COLUMN] = table.columns[table.unit].name
    columns = [table.columns[i] for i in inputs]
    trained = bundle_model(model, args.model, columns, data, replace(target, notes=notes), console.warn)
    if trees.follow_a_mix(model):
        console.warn(
            f"{args.model}: its trees follow a mix of inputs, such as PCA: a rare row within rounding of a split "
            "takes the other branch, and is then off by more than the measured error"
        )
    return training.finish(trained, args.output, console, args.model)
