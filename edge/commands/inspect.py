"""Check a bundle, and describe it.

boardlife inspect soc.blm
"""

from __future__ import annotations

import argparse

from edge.bundle.reader import load_bundle
from edge.commands import options
from edge.engines.selection import open_engine
from edge.outputs.bundle_info import bundle_event, describe_bundle
from edge.outputs.console import Console


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", metavar="BUNDLE", help="a .blm file")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    bundle = load_bundle(args.bundle)
    open_engine(bundle, args.bundle, "python")  # for its known answers
    Console(args.json).result(bundle_event(bundle, args.bundle), describe_bundle(bundle, args.bundle))
    return 0
