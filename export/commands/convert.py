"""Lower an ONNX regression model to fixed point, in the fewest bytes that meet a tolerance.

boardlife convert model.onnx --data examples.csv -o model.blm
boardlife convert model.onnx --data examples.csv --table --tolerance 0.5% -o model.blm
"""

from __future__ import annotations

import argparse

from edge.outputs.console import Console
from export.commands import modelling, training
from export.train.conversion import choose_inputs, load_model
from export.train.model_bundle import bundle_model


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.onnx", help="the regression model to convert")
    parser.add_argument(
        "--data", required=True, metavar="TABLE", help="a table of examples that span the inputs' ranges"
    )
    modelling.add_lowering_options(parser)
    modelling.add_watch_options(parser)
    training.add_output_options(parser)


def main(args: argparse.Namespace) -> int:
    console = Console(args.json)
    training.check_output(args.output, [args.model, args.data], args.model)
    model, table = load_model(args.model), modelling.read_table(args.data, args, console.warn)
    inputs = choose_inputs(model, args.model, table, args.input, console.warn)
    data, columns = table.complete(inputs, 2, console.warn), [table.columns[i] for i in inputs]
    trained = bundle_model(model, args.model, columns, data, modelling.make_target(args, table, inputs))
    return training.finish(trained, args.output, console, args.model)
