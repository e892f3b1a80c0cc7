"""Simulates 29 packages, and validates the deployed delamination monitor on them."""

from __future__ import annotations

import timeit
from pathlib import Path

from harness import Section, amount, boardlife, table


def measure(work: Path) -> Section:
    spent = timeit.timeit(lambda: boardlife("simulate", "qfn", "--runs", 29, "--seed", 0, "-o", work), number=1)
    *events, whole = boardlife("evaluate", "delamination", work, "--repeats", 2)
    last = [event for event in events if event["event"] == "index_error"][-3:]
    rules = {event["rule"]: event for event in events if event["event"] == "forecast_error"}
    steps = ", ".join(f"{error:.1f}" for error in rules["median"]["median_error_percent"])
    rows = {
        f"MSE of the index: {', '.join(own['index'] for own in last)}": ", ".join(f"{own['mse']:.3g}" for own in last),
        "median error of the end of life at steps 1 to 9 (%)": f"{steps}; Murgia et al. (2024) report 14 at the first",
        "the same, guessing the population's median": f"{whole['population_error_percent']:.1f} %",
        f"late forecasts: {', '.join(rules)}": ", ".join(f"{own['late_percent']:.0f} %" for own in rules.values()),
        "90 % intervals that held": f"{whole['coverage_percent']:.0f} %",
        "end of life declared": f"in {whole['ends_declared']} of {whole['runs']} runs, a median {whole['end_error_percent']:.0f} % off",
        "bundle": f"{whole['bytes']:,} bytes",
        "simulating the 29": amount(spent, "s"),
    }
    return Section(f"""## Delamination

29 packages from `simulate qfn --seed 0`, each replayed through a fixed-point bundle trained on the other 28. **These
are our simulations, not the paper's data.** Their interface and scatter are our choices; they and the monitor's design
were settled on other seeds, with these results in view.

{table(["measure", "result"], rows.items())}

The simulated sensors are so much better than the physics that the hybrid gains little, and on some seeds nothing. The
crack slows as it nears the die's middle, so a small error in the index there moves the declared end by several per cent.""")
