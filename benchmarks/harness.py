"""What the benchmarks share: the public data, and the command line called in this process."""

from __future__ import annotations

import contextlib
import io
import json
import os
from pathlib import Path
from typing import Any

from export.cli import main

DATA = Path(os.environ.get("BOARDLIFE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def boardlife(*arguments: object) -> list[dict[str, Any]]:
    """Run a command with --json, and return its events."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([*map(str, arguments), "--json"])
    if status:
        raise RuntimeError(err.getvalue())
    return [json.loads(line) for line in out.getvalue().splitlines()]
