"""The finite-element model against closed forms, and the runs that it makes."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from scipy.sparse.linalg import spsolve
from support import cli, read_csv, write, write_csv

from export.simulate.qfn.cracking import Crack
from export.simulate.qfn.elasticity import Body, grid_lines
from export.simulate.qfn.package import Package
from export.simulate.qfn.runs import nominal_course
from export.simulate.qfn.section import Section

NOMINAL = Package()


def test_a_bimetal_strip_bends_and_is_stressed_as_timoshenko_says():
    low, high, layers = 0.2, 0.27, (NOMINAL.copper, NOMINAL.die)
    mesh = skfem.MeshQuad.init_tensor(grid_lines([0, 5], 0.025), grid_lines([0, low, low + high], 0.02))
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    body = Body(mesh, [layers[int(above)] for above in y > low])
    free, moved = body.free_dofs(), np.zeros(body.basis.N)
    moved[free] = spsolve(body.stiffness[free][:, free], body.load[free])
    (e1, a1), (e2, a2) = (
        (1e3 * m.modulus_gpa / (1 - m.poisson**2), 1e-6 * m.cte_ppm * (1 + m.poisson)) for m in layers
    )
    m, n, h = low / high, e1 / e2, low + high
    curvature = 6 * (a1 - a2) * (1 + m) ** 2 / (h * (3 * (1 + m) ** 2 + (1 + m * n) * (m**2 + 1 / (m * n))))
    bottom = np.flatnonzero((mesh.p[1] == 0) & (mesh.p[0] < 3))
    assert 2 * np.polyfit(mesh.p[0, bottom], moved[body.basis.nodal_dofs[1, bottom]], 2)[0] == pytest.approx(
        curvature, rel=0.005
    )
    inside = (y > low) & (x < 3)
    gauge, unmoved = body.stress_xx(inside[None] / inside.sum())
    force = 2 * curvature * (e1 * low**3 + e2 * high**3) / 12 / h
    assert gauge @ moved + unmoved == pytest.approx(force / high, rel=0.005)


def test_one_material_throughout_has_no_stress():
    section = Section(replace(NOMINAL, die=NOMINAL.mould, copper=NOMINAL.mould, attach=NOMINAL.mould))
    assert (
        abs(np.concatenate(list(vars(section.solve(np.arange(len(section.lengths)) < 30, -1)).values()))).max() < 1e-8
    )


def test_sensors_and_life_converge_with_the_mesh():
    def results(size):
        package = replace(NOMINAL, geometry=replace(NOMINAL.geometry, element_size=size))
        section, (cycles, percent) = Section(package), nominal_course(package)
        return np.r_[
            section.solve(np.zeros(len(section.lengths), bool), -1).sensors[1:], np.interp(80, percent, cycles)
        ]

    coarse, usual, fine = map(results, (0.08, 0.04, 0.02))
    assert usual[:3] == pytest.approx(fine[:3], rel=0.015)
    assert usual[3] == pytest.approx(fine[3], rel=0.1)
    assert np.all(abs(usual - fine) < abs(coarse - usual))


def test_a_crack_carries_nothing_loads_its_tip_and_shows_in_the_sensors():
    section = Section(NOMINAL)
    nodes = np.arange(len(section.lengths))
    whole, cracked = (section.solve(nodes < tip, -1) for tip in (0, 70))
    assert (abs(cracked.shear[:70]).max(), cracked.normal[:70].max()) == (0, 0)
    assert abs(cracked.shear[70]) > 5 * abs(whole.shear[70])
    assert (np.sign(whole.sensors).tolist(), np.sign(cracked.sensors[[0, 1, 3]]).tolist()) == ([-1] * 4, [1, 1, -1])


def test_without_fatigue_it_cracks_at_once_or_never():
    section = Section(NOMINAL)
    for strength, cracks in ((1.0, False), (0.1, True)):
        package = replace(NOMINAL, interface=replace(NOMINAL.interface, fatigue_cycles=1e9))
        percents = [percent for _, _, percent in Crack(package, section, strength).follow([-40, 125] * 50)]
        assert (percents[0] == percents[-1], percents[0] > 0) == (True, cracks)


def test_runs_are_seeded_scattered_and_whole(qfn_runs):
    runs = list(map(read_csv, qfn_runs))
    assert runs[0].dtype.names == ("time", "temp", "s1", "s2", "s3", "s4", "delamination")
    assert all(
        run["time"][0] == 0 and run["delamination"][-1] >= 90 and np.diff(run["delamination"]).min() >= 0
        for run in runs
    )
    lives = [run["time"][np.argmax(run["delamination"] >= 90)] for run in runs]
    assert np.std(lives) / np.mean(lives) >= 0.15
    cli("simulate", "qfn", "--runs", 1, "--seed", 7, "-o", "again").ok()
    assert read_csv("again/run_01.csv").tolist() == runs[0].tolist()


def test_a_model_file_and_a_profile_change_the_life():
    def life(toml, *options):
        model = write("m.toml", ("[geometry]\nelement_size = 0.1\n" + toml).encode("utf-16"))
        return cli("simulate", "qfn", "--runs", 1, "--model", model, *options, "-o", "r", "--json").ok().summary["life"]

    assert life("[interface]\nfatigue_cycles = 1.25") == pytest.approx(life("") / 2, rel=0.05)
    wide, narrow = (
        life("", "--profile", write_csv("p.csv", {"time": [0, 600], "temp": [hot, -40]})) for hot in (125, 42.5)
    )
    assert narrow / wide == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(
    ("toml", "words"),
    [("[die]\nmodulus = 1", "die.modulus; there are modulus_gpa"), ("[die]\npoisson = '0,3'", "from 0 to 0.47"),
     ("die = 3", "[die]"), ("[geometry]\ndie_width = 8", "narrower"), ("[die", "not valid TOML")],
)  # fmt: skip
def test_a_wrong_model_file_gets_one_line(toml, words):
    cli("simulate", "qfn", "--model", write("m.toml", toml), "-o", "r").refused("m.toml", words)
