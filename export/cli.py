"""The `boardlife` script: the board's commands and the workstation's. It imports nothing heavy."""

from __future__ import annotations

from collections.abc import Sequence

from edge import cli

_WORKSTATION = {
    "demo": "simulate an ageing board, train, run and plot",
    "train thermal": "learn a healthy board's temperature from logs",
    "train curves": "learn from run-to-failure curves",
    "train surrogate": "fit a regression model to a table",
    "convert": "lower your own ONNX model to fixed point",
    "evaluate surrogate": "compare regression methods by cross-validation",
    "simulate wlp": "simulate the lives of wafer-level packages",
}
COMMANDS = {
    name: cli.Command(f"export.commands.{name.replace(' ', '_')}", summary, "export")
    for name, summary in _WORKSTATION.items()
} | cli.BOARD_COMMANDS


def main(arguments: Sequence[str] | None = None) -> int:
    return cli.main(arguments, COMMANDS)
