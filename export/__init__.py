"""What runs on the workstation: training, lowering and reports. Its interface is the command line, and `__all__`."""

from firmware_bridge.errors import BoardlifeError

__all__ = [
    "BoardlifeError",
    "Result",
    "convert",
    "train_curves",
    "train_delamination",
    "train_flash",
    "train_sensors",
    "train_surrogate",
    "train_thermal",
    "train_wear",
]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from export.api.functions import (
        Result,
        convert,
        train_curves,
        train_delamination,
        train_flash,
        train_sensors,
        train_surrogate,
        train_thermal,
        train_wear,
    )
else:

    def __getattr__(name):
        """The functions are imported on first use: every command imports this package, and few need NumPy."""
        if name not in __all__:
            raise AttributeError(f"module 'export' has no attribute {name!r}")
        from export.api import functions

        return getattr(functions, name)

    def __dir__():
        return sorted({*globals(), *__all__})
