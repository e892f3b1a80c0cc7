"""Stop the service and remove what `install` placed. The state is kept, and a later `install` resumes from it.

sudo boardlife uninstall
"""

from __future__ import annotations

import argparse

from edge.commands import options
from edge.install import installation
from edge.install.job import check_state_folder
from edge.install.target import open_target
from edge.outputs.console import Console
from firmware_bridge.errors import file_error


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--purge", action="store_true", help="delete the state too: the age, the wear, what was learnt")
    parser.add_argument("--root", metavar="DIR", help="remove the files from this folder, which holds an image")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    target, console = open_target(args.root, "uninstall"), Console(args.json)
    init, state = installation.init_system(target), installation.installed_state(target)
    was_installed = target.has(init.path) or target.has(installation.RUNTIME)
    had_state = target.has(state)
    try:
        if args.purge:
            check_state_folder(target.path(state))
        installation.remove(target, init)
        if args.purge:
            installation.purge(target, state)
    except OSError as error:
        raise file_error(error.filename or installation.HOME, "remove it", error) from None
    line = "Removed the service." if was_installed else "No service was installed."
    if had_state:
        line += f" The state in {state} is {'deleted' if args.purge else 'kept'}."
    console.result({"event": "uninstall", "removed": was_installed, "state": state, "purged": args.purge}, line)
    return 0
