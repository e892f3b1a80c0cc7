"""A monitor that takes its index from the firmware that runs the same bundle, and only forecasts."""

from __future__ import annotations

from edge.bundle.reader import DAMAGE, OPTIONAL, Channel
from edge.forecast.history import Forecast, Rul
from edge.health.alarms import Alarms
from edge.ops.fixed_point import INT32_MAX
from edge.ops.registers import FIRST_CHANNEL
from edge.pipeline import Pipeline
from firmware_bridge.sources.serial.firmware import COVERAGE, INDEX, REGISTER, Firmware

_ANY = (1.0 - INT32_MAX, INT32_MAX - 1.0)


def follow(pipeline: Pipeline, firmware: Firmware, step: float) -> Pipeline:
    """The firmware has seen the board's whole life, and the host may not have: its registers become the channels."""
    bundle = pipeline.bundle
    first = FIRST_CHANNEL + len(bundle.channels)
    names, outputs = [INDEX, COVERAGE], []
    for output in bundle.outputs:
        outputs.append(output._replace(register=first + len(names)) if output.register >= first else output)
        names += [f"{REGISTER} {len(names) - 2 + i}" for i in range(1 + (output.role == DAMAGE))]
    channels = [channel._replace(hold=min(channel.hold, OPTIONAL)) for channel in bundle.channels]
    channels += [Channel(name, "", 0.0, 1.0, _ANY, _ANY, _ANY, _ANY, 0) for name in names]
    moved = {old.register: new.register for old, new in zip(bundle.outputs, outputs)}
    rul_table = bundle.rul_table
    derived = bundle._replace(
        channels=tuple(channels),
        program=(),
        registers=FIRST_CHANNEL + len(channels),
        outputs=tuple(outputs),
        spec=pipeline.spec._replace(hi=first, coverage=first + 1, warm_up=0),
        rul_table=rul_table and rul_table._replace(register=moved[rul_table.register]),
        self_test_inputs=(),
        self_test_outputs=(),
        checksum=bundle.checksum ^ 0xFFFFFFFF,  # its state is not the bundle's own
        data=b"",
    )

    def similar() -> Forecast | None:
        report = firmware.latest
        return Forecast(Rul(*report.life), report.unlike) if report and report.life else None

    follower = Pipeline(derived, pipeline.path, "python", step, similar)
    follower.alarms = Alarms(follower.indicator, bundle.channels)
    follower.indicator.name = "firmware"
    return follower
