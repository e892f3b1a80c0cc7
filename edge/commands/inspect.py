"""Check a bundle, and describe it.

boardlife inspect soc.blm
"""

from __future__ import annotations

import argparse

from edge.bundle import load_bundle
from edge.commands import options
from edge.engines.engine import open_engine
from edge.outputs.console import Console
from edge.outputs.contents import bundle_event, describe_bundle


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", metavar="BUNDLE")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    bundle = load_bundle(args.bundle)
    open_engine(bundle, args.bundle, "python")  # for its known answers
    Console(args.json).result(bundle_event(bundle, args.bundle), describe_bundle(bundle, args.bundle))
    return 0
