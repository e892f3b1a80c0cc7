"""`python -m edge`: the board's commands."""

import sys

from edge.cli import main

sys.exit(main())
