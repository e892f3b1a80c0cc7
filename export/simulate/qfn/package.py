"""What the model is made of. Figures are the paper's (Tables 1 and 2) unless marked as assumed."""

from __future__ import annotations

from dataclasses import dataclass

from export.datasets.settings_file import override, read_toml, setting
from firmware_bridge.errors import BoardlifeError


@dataclass(frozen=True)
class Geometry:
    """In mm. Widths are of the whole part."""

    package_width: float = setting(9.0, 1, 40)
    package_thickness: float = setting(1.05, 0.1, 6)
    pad_width: float = setting(7.0, 0.5, 40)
    pad_thickness: float = setting(0.2, 0.02, 2)
    die_width: float = setting(6.0, 0.3, 40)
    die_thickness: float = setting(0.27, 0.02, 2)
    attach_thickness: float = setting(0.035, 0.002, 0.5)
    lead_length: float = setting(0.5, 0.05, 5)  # assumed
    element_size: float = setting(0.04, 0.01, 0.5)


@dataclass(frozen=True)
class Material:
    """An isotropic, linear elastic material."""

    modulus_gpa: float = setting(1, 0.01, 1000)
    poisson: float = setting(0.3, 0, 0.47)
    cte_ppm: float = setting(0, -10, 300)


@dataclass(frozen=True)
class Interface:
    """All assumed: the paper gives no strengths or exponents.

    A cycle that loads a node to its full strength when new would take 1 / fatigue_cycles of that strength,
    and a lesser one less, by the fatigue exponent.
    """

    normal_strength_mpa: float = setting(250, 1, 5000)
    shear_strength_mpa: float = setting(150, 1, 5000)
    normal_exponent: float = setting(2, 0.5, 8)
    shear_exponent: float = setting(2, 0.5, 8)
    stiffness_mpa_per_mm: float = setting(1e5, 1e3, 1e7)  # of the bond; it keeps the stress at a crack's tip finite
    fatigue_cycles: float = setting(2.5, 1e-3, 1e9)
    fatigue_exponent: float = setting(2, 1, 10)


@dataclass(frozen=True)
class Cycle:
    """The cure temperature, and the chamber's thermal cycle."""

    cure_c: float = setting(185, 20, 300)
    cold_c: float = setting(-40, -70, 200)
    hot_c: float = setting(125, -70, 200)
    ramp_s: float = setting(600, 1, 1e6)  # assumed, as are the rest
    dwell_s: float = setting(600, 1, 1e6)
    sample_s: float = setting(150, 0.1, 1e6)


@dataclass(frozen=True)
class Scatter:
    """Standard deviations, but for the tolerances, which are limits. Only the thickness tolerance is the paper's."""

    thickness_tolerance: float = setting(0.05, 0, 0.3)  # of the attach and of the mould above the pad
    package_strength: float = setting(0.11, 0, 0.5)  # relative
    local_strength: float = setting(0.03, 0, 0.5)  # relative, along the interface
    local_length: float = setting(0.3, 0.01, 10)  # mm
    dwell_tolerance: float = setting(0.25, 0, 0.9)  # of its length
    dwell_c: float = setting(1.5, 0, 20)
    sensor_noise_mpa: float = setting(1.5, 0, 50)
    sensor_offset_mpa: float = setting(3, 0, 100)
    sensor_gain: float = setting(0.03, 0, 0.5)  # relative
    sensor_drift_mpa: float = setting(0.1, 0, 50)  # a cycle, as a random walk
    thermometer_noise_c: float = setting(0.2, 0, 5)


@dataclass(frozen=True)
class Package:
    """Everything that a model file can set."""

    geometry: Geometry = Geometry()
    die: Material = Material(169, 0.25, 2.6)
    copper: Material = Material(120, 0.35, 17.6)
    mould: Material = Material(30, 0.25, 7)
    attach: Material = Material(25, 0.35, 24)  # assumed: a solder
    interface: Interface = Interface()
    cycle: Cycle = Cycle()
    scatter: Scatter = Scatter()


def load_package(path: str | None) -> Package:
    """The default package with a TOML file's settings, if there is one. Raises BoardlifeError if it cannot be built."""
    package = override(Package(), read_toml(path), path) if path else Package()
    g, cycle = package.geometry, package.cycle
    stack = (g.pad_thickness + g.attach_thickness + g.die_thickness) * (1 + package.scatter.thickness_tolerance)
    for holds, rule in (
        (
            g.die_width < g.pad_width < g.package_width - 2 * g.lead_length,
            "the die must be narrower than the pad, and that than the space between the leads",
        ),
        (stack < g.package_thickness * (1 - package.scatter.thickness_tolerance), "the mould must cover the die"),
        (g.package_width / g.element_size <= 1500, "element_size must be at least 1/1500 of the package's width"),
        (cycle.cold_c + 10 <= cycle.hot_c, "hot_c must be 10 or more above cold_c"),
        (cycle.sample_s <= cycle.dwell_s, "sample_s must be no longer than dwell_s"),
    ):
        if not holds:
            raise BoardlifeError(f"{path}: {rule}")
    return package
