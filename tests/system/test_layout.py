"""What import-linter cannot see: the imports that a command table makes by name, and the size of a top folder."""

import grimp
import pytest
from support import ROOT

from edge.cli import BOARD_COMMANDS
from export import cli
from export.commands import table

PACKAGES = "edge", "export", "firmware_bridge"
TABLES = {"edge.cli": BOARD_COMMANDS, "export.commands.table": table.COMMANDS, "export.cli": cli.COMMANDS}


def test_no_command_imports_a_table_that_names_it():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    for module, commands in TABLES.items():
        assert {command.module for command in commands.values()} & graph.find_downstream_modules(module) == set()


@pytest.mark.parametrize("package", PACKAGES)
def test_a_top_folder_has_at_most_eight_modules(package):
    assert len(list((ROOT / package).glob("*.py"))) <= 8
