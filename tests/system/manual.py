"""The commands on a page of the manual."""

import re

from support import ROOT


def blocks(page, language="sh"):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def commands(block):
    return block.replace("\\\n", " ").splitlines()
