"""The words and codes by which a table says how each life ended."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection

from firmware_bridge.columns import key

FAILED, RIGHT, LEFT, INTERVAL = range(4)
_WORDS = {
    FAILED: "f fail fails failed failure failures exact event dead died death broke broken observed uncensored",
    RIGHT: "c s r cens censor censored right rightcensored rc susp suspend suspended suspension survived survivor "
    "alive running working ok pass passed removed withdrawn uf unfailed nf notfailed nofail nofailure",
    LEFT: "l left leftcensored lc",
    INTERVAL: "i interval intervalcensored ic",
}
KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}
FLAGS = dict.fromkeys(["1", "true", "yes", "y"], True) | dict.fromkeys(["0", "false", "no", "n"], False)
# The two ways in which R's `Surv` numbers events, besides 0 and 1.
SURV_STATUS = {"1": RIGHT, "2": FAILED}
SURV_INTERVAL = {"0": RIGHT, "1": FAILED, "2": LEFT, "3": INTERVAL}


def event_word(cell: str) -> str:
    """A cell as the tables of words and codes spell it: `Right-censored` is `rightcensored`, and `1.0` is `1`."""
    text = re.sub(r"^(\d)[.,]0+$", r"\1", cell.strip())
    return text if re.match(r"[-−]|\d*[.,]\d", text) else key(text)


def names_censoring(header: str) -> bool:
    """Whether 1 means censored under this header."""
    return bool(re.search("(?<!un)censored|suspen|surviv", key(header)))


def leaves_flags_open(header: str) -> bool:
    """Whether 1 may mean either under this header: programs differ on `censor`."""
    return bool(re.fullmatch(r"cens(or(ing)?)?(code|flag|type|indicator)?", key(header)))


def holds_events(name: str, words: Counter[str]) -> bool:
    """Whether a column says how lives ended, by its name and how often it has each word."""
    kinds = {KINDS[word] for word in words.keys() & KINDS.keys()}
    mostly = 2 * sum(count for word, count in words.items() if word in KINDS) > sum(words.values()) - words[""]
    if not mostly or key(name) in ("unit", "units"):  # where C and F are degrees
        return False
    return (FAILED in kinds and len(kinds) > 1) or key(name) in ("category", "type", "code")


def surv_codes(words: Collection[str], has_upper: bool, twos_are_intervals: bool) -> dict[str, int]:
    """The codes of R's `Surv` that a column of these words must be in; empty if it is in neither, or may be in both.

    `twos_are_intervals` says that some row with the code 2 has two different ends, so is not left-censored.
    """
    if "3" in words:
        return SURV_INTERVAL if has_upper else {}
    if "2" not in words:
        return {}
    if "0" in words:  # with no intervals, 1 and 2 are as often two causes of failure
        return SURV_INTERVAL if has_upper and not twos_are_intervals else {}
    return SURV_STATUS if twos_are_intervals or not has_upper else {}
