"""Every command but `demo`, which runs the others."""

from edge import cli

_WORKSTATION = {
    "train thermal": "learn a healthy board's temperature from logs",
    "train curves": "learn from run-to-failure curves",
    "train sensors": "learn remaining life from many sensors",
    "train surrogate": "fit a regression model to a table",
    "train delamination": "learn package delamination from stress sensors",
    "train wear": "sum solder and silicon wear from the temperature",
    "train flash": "watch the wear of eMMC, raw flash or an SD card",
    "convert": "lower your own ONNX model to fixed point",
    "evaluate curves": "score forecasts on units left out",
    "evaluate sensors": "score remaining life from many sensors, on units left out",
    "evaluate surrogate": "compare regression methods by cross-validation",
    "evaluate delamination": "validate a delamination monitor",
    "life fit": "fit a life distribution, with censoring and acceleration",
    "life system": "the life and availability of a block diagram",
    "life burn-in": "what a screening costs and saves",
    "simulate soc": "simulate a board whose cooling decays",
    "simulate qfn": "simulate packages that delaminate",
    "simulate solder": "simulate solder joints' lives in thermal cycling",
    "simulate wlp": "simulate the lives of wafer-level packages",
}
_NEEDING_NO_EXTRA = {
    "pack": "make one file that runs on a board with no pip",
    "firmware": "write a bundle out as Cortex-M4 firmware",
    "report": "write an HTML page on a board's health",
    "fleet": "rank many boards, and give the failures to expect",
}
COMMANDS = {
    name: cli.Command(f"export.commands.{name.replace(' ', '_').replace('-', '_')}", summary, extra)
    for group, extra in ((_WORKSTATION, "export"), (_NEEDING_NO_EXTRA, ""))
    for name, summary in group.items()
} | cli.BOARD_COMMANDS
