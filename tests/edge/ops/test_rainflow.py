"""The counter against ASTM E1049 and the `rainflow` package."""

from collections import Counter

import numpy as np
import pytest
import rainflow as peer
from hypothesis import given
from hypothesis import strategies as st
from support import cli, write, write_csv

from edge.ops import rainflow


def counted(parts, gate=0, depth=64):
    """The state is copied at each cut, as it is when saved."""
    counter, cycles = rainflow.RainflowCounter(gate, [0] * rainflow.state_size(depth)), []
    for part in parts:
        counter = rainflow.RainflowCounter(gate, counter.save())
        cycles += [cycle for x in part for cycle in counter.add(x, 1)]
        assert counter.is_valid()
    return cycles + counter.residue(), counter.overflows


def by_command(path, *options):
    return [(e["range"], e["mean"], e["count"]) for e in cli("cycles", "--log", path, "--json", *options).ok().events()]


def test_the_standards_example():
    totals = Counter()
    for size, _, count in by_command(write("a.csv", "load\n-2\n1\n-3\n5\n-1\n3\n-4\n4\n-2\n")):
        totals[size] += count
    assert totals == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1, 9: 0.5}
    rows = [line.split() for line in cli("cycles", "--log", "a.csv").ok().out.splitlines()]
    assert rows[0][:2] == ["4.0", "cycles"]
    assert {row[3]: row[4] for row in rows[2:] if row[4] != "0.0"} == {f"{k:g}": f"{v:.1f}" for k, v in totals.items()}


@given(st.lists(st.integers(-6, 6), min_size=3, max_size=60), st.integers(0, 60))
def test_any_signal_cut_anywhere(signal, cut):
    cycles = counted([signal[:cut], signal[cut:]])[0]
    assert cycles == counted([signal])[0]
    expected = [cycle[:3] for cycle in peer.extract_cycles(signal) if cycle[0]]
    assert [(abs(a - b), (a + b) / 2, halves / 2) for a, b, halves, _ in cycles] == expected


def test_eleven_weeks_of_a_machine(data):
    path = data / "mission/machine_temperature.csv"
    values = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1).tolist()
    assert by_command(path) == [cycle[:3] for cycle in peer.extract_cycles(values)]


def test_the_gate_ignores_a_toggling_sensor_and_dwells_are_measured():
    temp = np.tile(np.repeat([20.0, 80.1], [30, 50]), 4) + np.tile([0, 0.1], 160)
    path = write_csv("a.csv", {"minutes": np.arange(320), "temp": temp})
    assert len(by_command(path)) > 100
    events = cli("cycles", "--log", path, "--gate", 0.1, "--json").ok().events()
    assert [(e["range"], e["count"], e["dwell"]) for e in events] == [pytest.approx((60.2, 0.5, 2940), abs=0.11)] * 7


def test_a_warm_day_under_a_changing_load_is_one_long_dwell():
    day = np.repeat(np.random.default_rng(0).integers(60, 71, 100), 10).tolist()
    cycles = counted([[20, *day, 20]], gate=1)[0]
    assert 500 < max(cycles, key=lambda cycle: abs(cycle[0] - cycle[1]))[3] <= 1000


@given(st.lists(st.integers(-100, 100), max_size=10))
def test_a_full_residue_keeps_the_largest_cycles_and_overstates(tail):
    signal = [(-1) ** i * (100 - 2 * i) for i in range(40)] + tail
    (exact, _), (cycles, overflows) = counted([signal]), counted([signal], depth=8)
    assert overflows > 0
    assert max(abs(a - b) for a, b, _, _ in cycles) == max(abs(a - b) for a, b, _, _ in exact)
    ours, truth = (sum(halves * (a - b) ** 2 for a, b, halves, _ in own) for own in (cycles, exact))
    assert truth <= ours


def test_the_command_says_when_the_residue_is_full():
    path = write_csv("a.csv", {"time": np.arange(5000), "x": (-1) ** np.arange(5000) * np.arange(5000, 0, -1)})
    assert "residue of 4,096 reversals was full" in cli("cycles", "--log", path).ok().err
    cli("cycles", "--log", write("b.csv", "time,a,b\n0,1,2\n1,2,3\n")).refused("--value")
