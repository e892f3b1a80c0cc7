import re
from pathlib import Path

from support import cli, run


def test_the_demo_converges_and_its_commands_repeat_it():
    out = cli("demo", "--out", "demo").ok().out
    errors = [abs(int(percent)) for percent in re.findall(r"trend\).* off by ([-+]\d+)%", out)]
    assert len(errors) >= 9
    assert errors[-1] <= 5 < max(errors[:4])
    assert Path("demo/forecast.png").read_bytes().startswith(b"\x89PNG")
    assert len(re.findall(r"qfn .* similarity\).* off by [-+]\d%", out)) >= 5
    trained = Path("demo/soc.blm").read_bytes()
    cli(*re.search(r"boardlife (train .*)", out)[1].split()).ok()
    assert Path("demo/soc.blm").read_bytes() == trained
    assert len(run("demo/soc.blm", "demo/ageing.csv").events("forecast")) == len(errors)
