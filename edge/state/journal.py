"""A monitor's past forecasts and warnings, in bounded room, for its report."""

from __future__ import annotations

from collections.abc import Iterable

from firmware_bridge.typed import Any

_FORECASTS, _WARNINGS, _MAX_CHARACTERS = 32, 8, 160


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")


class Journal:
    """It starts empty, or from what `save` gave."""

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self.forecasts: list[list[float | None]] = list((saved or {}).get("forecasts", ()))
        self.warnings: list[list[Any]] = list((saved or {}).get("warnings", ()))

    def note(self, events: Iterable[dict[str, Any]]) -> None:
        """Record the warnings, alarms and forecasts among these events. When it is full, older forecasts thin out."""
        for event in events:
            if event["event"] in ("warning", "alarm"):
                self.warn(event["time"], event["message"])
            elif event.get("rul") is not None:
                if len(self.forecasts) >= _FORECASTS:
                    del self.forecasts[1 : _FORECASTS * 3 // 4 : 2]
                self.forecasts.append([_short(event[name]) for name in ("time", "hi", "rul_low", "rul", "rul_high")])

    def warn(self, age: float, message: str) -> None:
        """Record a message at this age, in place of the oldest if it is full."""
        self.warnings = [*self.warnings[1 - _WARNINGS :], [_short(age), message[:_MAX_CHARACTERS]]]

    def save(self) -> dict[str, Any]:
        return {"forecasts": self.forecasts, "warnings": self.warnings}
