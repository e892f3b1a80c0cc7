"""Print the systemd unit that runs these monitors, to adapt or place by hand. It takes the options of `run`.

boardlife service /opt/boardlife/soc.blm --sysfs > /etc/systemd/system/boardlife.service
"""

from __future__ import annotations

import argparse
import os
import sys

from edge.bundle import packed
from edge.commands import run, service_setup
from edge.install import systemd
from edge.install.job import check_state_folder, unreachable
from edge.install.target import Target
from edge.outputs.console import Console
from firmware_bridge.errors import BoardlifeError

_TRIAL_FOLDERS = ("/root/", "/tmp/", "/var/tmp/")  # a unit printed from here is a draft, and only gets a warning

configure = run.configure


def main(args: argparse.Namespace) -> int:
    bundles, options = service_setup.split_arguments(args.parser, args.argv)
    options += service_setup.complete_options(args)
    service_setup.check_channels(args)
    program = [sys.executable, *([packed.ROOT] if packed.IS_MAIN or os.path.isfile(packed.ROOT) else ["-m", "edge"])]
    job = service_setup.job(args, [*program, "run", *bundles, *options], Target().user())
    named = [os.path.abspath(path) for path in args.bundles if os.path.exists(path)]
    job = job._replace(inputs=[*named, *job.inputs, packed.ROOT, sys.executable])
    check_state_folder(job.state)
    faults = unreachable(job)
    for path, fault in faults.items():
        if not os.path.realpath(path).startswith(_TRIAL_FOLDERS):
            raise BoardlifeError(fault)
    if faults:
        Console().warn(f"{next(iter(faults.values()))}, and print the unit again")
    sys.stdout.write(systemd.unit(job))
    return 0
