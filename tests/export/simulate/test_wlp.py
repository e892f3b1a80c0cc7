import numpy as np
import pytest
from scipy import optimize
from support import cli, read_csv

from export.simulate import wlp


def test_the_standoff_holds_the_balls_volume():
    height = wlp.standoff(0.25, np.array(0.2), np.array(0.24))
    assert np.pi * height * (3 * 0.1**2 + 3 * 0.12**2 + height**2) / 6 == pytest.approx(np.pi * 0.25**3 / 6)


def test_the_settled_loop_is_chaboches_closed_form():
    """At one temperature, the stress amplitude is σ0 + C/γ tanh(γ × the plastic strain amplitude)."""
    table, modulus, amplitude = np.array([(0, 24, 6000, 600), (999, 24, 6000, 600.0)]), 20e3, 0.004
    plastic = optimize.brentq(lambda p: modulus * (amplitude - p) - 24 - 10 * np.tanh(600 * p), 0, amplitude)
    found = wlp.plastic_strain(np.array([amplitude / 82.5, 1e-9]), np.full(2, modulus), table)
    assert found == pytest.approx([4 * plastic, 0], rel=1e-4)


def test_a_thick_buffer_and_a_thin_chip_last_longer():
    base, buffered, thin = wlp.life(np.array([[0.21, 0.21, 0.3, 15], [0.21, 0.21, 0.3, 30], [0.21, 0.21, 0.15, 15]]))
    assert min(buffered, thin) > base


def test_the_command_writes_the_papers_designs_and_owns_its_errors():
    vehicles = cli("simulate", "wlp", "-o", "all.csv", "--json").ok().events()
    assert len(np.unique(read_csv("all.csv"))) == 9601
    assert [(v["name"], round(v["simulated"])) for v in vehicles if v["calibrated"]] == [("WLP-2", 1013)]
    assert [v["tested"] for v in vehicles] == [318, 1013, 587, 876, 904, 249]
    cli("simulate", "wlp", "--rows", 10_000, "--seed", 3, "-o", "more.csv").ok()
    assert len(np.unique(read_csv("more.csv"))) == 10_000
    cli("simulate", "wlp", "-o", "no/x.csv").refused("no/x.csv")


def test_the_stated_range_holds_the_vehicles_that_agree_and_no_others():
    result = cli("simulate", "wlp", "--rows", 5, "-o", "few.csv", "--json").ok()
    for vehicle in result.events():
        error = 100 * (vehicle["simulated"] - vehicle["tested"]) / vehicle["tested"]
        assert vehicle["error_percent"] == pytest.approx(error, abs=1e-9)
        assert vehicle["in_range"] == (abs(error) < 15) == (vehicle["name"] in ("WLP-2", "WLP-3", "WLP-4"))
    assert "warning: few.csv goes outside the tested range" in result.err


def test_the_text_states_the_range_and_the_errors():
    out = cli("simulate", "wlp", "--rows", 5, "-o", "few.csv").ok().out
    assert [line.split()[0] for line in out.splitlines() if "out of range" in line] == ["WLP-1", "WLP-5", "FO-WLP"]
    assert "a 4 mm chip, 0.33 mm thick, on balls of 0.18 to 0.25 mm. There it errs by up to 14 % in 2 tests" in out
    assert "-58 to +136 %" in out
