import re

from support import ROOT

from export.lower.graph import LOWERINGS


def test_the_manual_lists_exactly_the_operators_that_convert_takes():
    section = (ROOT / "docs/models.md").read_text().split("## Operators")[1].split("\n## ")[0]
    listed = {
        name for line in section.splitlines() if line.startswith("|") for name in re.findall(r"`([A-Z]\w+)`", line)
    }
    assert listed == set(LOWERINGS) - {"Lag"}
