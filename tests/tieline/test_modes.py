import ast
import tomllib

from tests.support.processes import ROOT
from tieline.modes import MODES

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]


def test_the_wheel_and_the_image_get_every_package():
    on_disk = {path.parent.name for path in ROOT.glob("*/__init__.py")} - {"tests"}
    let_in = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line[0] == "!"}
    assert on_disk == set(PACKAGES) <= let_in


def column_names(node):
    return [part.slice for part in ast.walk(node) if isinstance(part, ast.Subscript)]


def test_no_code_outside_the_table_compares_a_modes_name():
    found = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Compare | ast.MatchValue) and path.name != "modes.py"
        for part in ast.walk(node)
        if part not in column_names(node)
        if isinstance(part, ast.Constant) and part.value in MODES
    ]
    assert not found


def test_every_row_names_parts_that_exist():
    for mode in MODES.values():
        assert all(
            callable(mode.planner_class(bids)) for bids in (not mode.planner, bool(mode.for_bids))
        )
        assert mode.coordinator is None or callable(mode.coordinator_class())
