import pytest

from edge.outputs.text import describe_life

YEAR_H = 8766


@pytest.mark.parametrize(
    ("unit", "lives", "words"),
    [
        ("h", (40, 300, 900), "over 30 years (rate), so other parts will limit the board first"),
        (
            "h",
            (1, 31, 90),
            "over 30 years (90 %: 8,766 h to over 30 years; rate), so other parts will limit the board first",
        ),
        ("h", (1, 2, 31), "17,532 h (90 %: 8,766 h to over 30 years; rate), by solder"),
        ("cycles", (40, 300, 900), "2,629,800 cycles (90 %: 350,640 to 7,889,400 cycles; rate), by solder"),
    ],
)
def test_a_life_of_centuries_is_no_forecast(unit, lives, words):
    fields = {name: years * YEAR_H for name, years in zip(("rul_low", "rul", "rul_high"), lives)}
    fields |= {"unit": unit, "method": "rate", "mechanism": "solder", "degraded": False, "interval": 0.9}
    assert describe_life(fields) == words
