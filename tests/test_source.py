"""Rules that the whole source keeps, and that no linter checks."""

import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("hcng_sim", "sim", "dispatch", "monitoring", "plant_models", "scenarios", "hcng_base")
FLAG = re.compile(r"(?<![\w-])--[a-z{]")


def nodes():
    """Each node of each module's syntax tree, with the module's path."""
    for package in PACKAGES:
        for path in sorted((ROOT / package).rglob("*.py")):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                yield path.relative_to(ROOT), node


def holds_a_flag(node):
    """A string, or an f-string that begins to build one."""
    if isinstance(node, ast.JoinedStr):
        return FLAG.search("".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values))
    return isinstance(node, ast.Constant) and isinstance(node.value, str) and FLAG.search(node.value)


def test_only_the_command_line_speaks_of_flags():
    """Elsewhere a message names the Python parameter in backticks, and sim/cli/flags.py rewords it."""
    found = {
        f"{path}:{node.lineno}" for path, node in nodes() if holds_a_flag(node) and not path.is_relative_to("sim/cli")
    }
    assert not found, sorted(found)


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for path, node in nodes():
        if isinstance(node, ast.ClassDef):
            places[node.name].append(str(path))
    shared = {name: paths for name, paths in places.items() if len(paths) > 1}
    assert not shared, shared
