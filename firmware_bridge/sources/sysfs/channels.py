"""All the channels of a Linux board, and which of them is the chip's own temperature."""

from __future__ import annotations

from firmware_bridge.sources.sysfs import activity, cooling, sensors
from firmware_bridge.sources.sysfs.files import Sensor
from firmware_bridge.sources.sysfs.trips import lowest_trips
from firmware_bridge.typed import NamedTuple
from firmware_bridge.units import CELSIUS

# The SoC's own sensor, best first: i.MX6, then i.MX8 and Raspberry Pi, then PCs.
_MAIN_TEMPERATURE = ("imx_thermal_zone", "cpu", "soc", "x86_pkg_temp", "coretemp", "k10temp")


class TripPoints(NamedTuple):
    """In °C; None for one that the board does not have."""

    throttle: float | None = None
    hot: float | None = None  # the platform is told, and may suspend
    critical: float | None = None  # the kernel shuts down


def main_temperature(root: str) -> Sensor | None:
    """The sensor that `temp` stands for, under its own name."""
    root = root.rstrip("/")
    thermometers = [s for s in (*sensors.zones(root), *sensors.hwmon(root), *sensors.iio(root)) if s.unit == CELSIUS]
    ranked = [s for start in _MAIN_TEMPERATURE for s in thermometers if s.name.lower().startswith(start)]
    return next(iter(ranked or thermometers), None)


def trip_points(root: str) -> TripPoints:
    """The trip points of `temp`, on the board whose sys/ is in `root`."""
    temp = main_temperature(root)
    trips = lowest_trips(root.rstrip("/"), temp) if temp else {}
    return TripPoints(**{name.removeprefix("trip_"): celsius for name, (celsius, _) in trips.items()})


def discover(root: str, main: str, with_flash: bool = True) -> list[Sensor]:
    """Every channel below `root`, the usual ones first. `temp` stands for the sensor named `main`."""
    root = root.rstrip("/")
    measured = [*sensors.zones(root), *sensors.hwmon(root), *sensors.iio(root)]
    temp = next((sensor for sensor in measured if sensor.name == main), None)
    trips = lowest_trips(root, temp) if temp else {}
    frequencies, coolers = list(activity.frequencies(root)), list(cooling.cooling_devices(root))
    cpu_freq = [sensor for sensor in frequencies if sensor.name == "cpu_freq"]
    found = [
        *([temp._replace(name="temp")] if temp else []),
        *activity.cpu_load(root),
        *cpu_freq,
        *activity.memory(root),
        *measured,
        *frequencies[len(cpu_freq) :],
        *activity.gpu_load(root),
        *cooling.fans(root),
        *coolers,
        *cooling.throttled(root, coolers),
        *(trips[name][1] for name in ("trip_throttle", "trip_critical") if name in trips),
    ]
    if with_flash:
        from firmware_bridge.sources.sysfs.flash import flash

        found += flash(root)
    return found
