"""Imports point one way, and the public surface is the documented one."""

import ast
import re
import sys
from pathlib import Path

import pytest

import subar_sm

PACKAGE = Path(subar_sm.__file__).parent
MAY_IMPORT = {
    "_core": {"numpy", "scipy"},
    "_data": {
        "_core",
        "_messages",
        "numpy",
        "scipy",
        "pandas",
        "patsy",
        "linearmodels",
        "statsmodels",
        "dask",
        "distributed",
    },
    "_display": {"_core", "numpy", "pandas", "matplotlib"},
    "_inference": {
        "_core",
        "_data",
        "_display",
        "_messages",
        "numpy",
        "scipy",
        "pandas",
        "matplotlib",
    },
    "_models": {"_core", "_data", "_inference", "_messages", "numpy", "pandas", "linearmodels"},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for name in (
                [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
            ):
                yield name.removeprefix("subar_sm.").partition(".")[0]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_layers(layer):
    found = {name for path in (PACKAGE / layer).rglob("*.py") for name in imported(path)}
    assert found - sys.stdlib_module_names - {layer} <= MAY_IMPORT[layer]


def test_every_public_name_is_in_the_reference():
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    public = {name for name in vars(subar_sm) if not name.startswith("_")}
    assert public == set(subar_sm.__all__)
    assert {name for name in public if not re.search(rf"subar_sm\.{name}\b", reference)} == set()
