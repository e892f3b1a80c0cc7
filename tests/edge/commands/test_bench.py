import resource

import pytest
from support import SAMPLES, call, cli


@pytest.mark.parametrize("bundle", sorted(SAMPLES.glob("format1/*/*.blm")), ids=lambda path: path.parent.name)
def test_every_kind_of_bundle_is_measured(bundle):
    event = cli("bench", bundle, "--engine", "python", "--samples", 200, "--period", "1ms", "--json").ok().summary
    assert 0 < event["median_s"] <= event["p99_s"] <= event["worst_s"]
    assert event["median_s"] / 2 < event["core_share"] / 1000 <= event["worst_s"]
    assert min(event["forecast_s"], event["start_s"]) > 0
    assert event["state_bytes"] == cli("inspect", bundle, "--json").summary["state_bytes"]


def test_each_engine_has_a_process_of_its_own(thermal):
    """So the memory is not that of the caller, which here holds scipy."""
    events = {event["engine"]: event for event in cli("bench", thermal, "--samples", 50, "--json").ok().events()}
    assert {"python", "onnx"} <= events.keys()
    assert events["python"]["resident_bytes"] < events["onnx"]["resident_bytes"] / 2
    assert events["onnx"]["resident_bytes"] < 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def test_a_packed_file_measures_its_bundle_with_the_standard_library(board_python, thermal):
    cli("pack", thermal, "-o", "a.pyz").ok()
    result = call(*board_python, "-I", "-S", "a.pyz", "bench", "soc.blm", "--samples", 100, "--json").ok()
    assert [(event["engine"], event["samples"]) for event in result.events()] == [("python", 100), ("native", 100)]
