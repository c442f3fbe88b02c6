"""Imports point down the list of layers, and a family is named only where it is declared."""

import ast
import re
from pathlib import Path

import ggjax
from ggjax.regression.model._families import FAMILIES

ROOT = Path(ggjax.__file__).parent
LAYERS = [
    "cli",
    "plots",
    "maxima",
    "regression",
    "regression.results",
    "regression.pure",
    "regression.prediction",
    "regression.bayes",
    "regression.estimation",
    "regression.model",
    "regression.design",
    "life_tables",
    "datasets",
    "tables",
    "distributions",
    "families",
    "special",
    "_compiled",
]


def layer_of(module):
    own = [name for name in LAYERS if f"{module}.".startswith(f"ggjax.{name}.")]
    return max(own, key=len, default=None)


def modules():
    for path in ROOT.rglob("*.py"):
        name = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
        if layer := layer_of(name):
            yield name, layer, ast.parse(path.read_text(encoding="utf-8"))


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)


def test_every_folder_is_a_layer():
    folders = {path.parent.relative_to(ROOT).as_posix() for path in ROOT.rglob("*.py")}
    folders -= {".", "regression/estimation/batch", "regression/estimation/groups"}
    folders -= {f"families/{name}" for name in ("building", "calling", "conversion", "laws")}
    assert folders == {name.replace(".", "/") for name in LAYERS}


def test_imports_point_down():
    upward = [
        (name, target)
        for name, layer, tree in modules()
        for target in imports(tree)
        if layer_of(target) in LAYERS[: LAYERS.index(layer)]
    ]
    assert upward == []


def test_designs_need_no_jax():
    used = {
        t for _, layer, tree in modules() if layer == "regression.design" for t in imports(tree)
    }
    assert "numpy" in used
    assert not {
        each for each in used if each.startswith(("jax.numpy", "numpyro", "ggjax.families"))
    }


def test_the_command_line_and_plots_use_the_regression_by_one_door():
    private = [
        (name, target)
        for name, layer, tree in modules()
        for target in imports(tree)
        if layer in ("cli", "plots") and re.match(r"ggjax\.regression\.(?!_views)(.+\.)?_", target)
    ]
    assert private == []


def test_no_comparison_with_a_familys_name():
    def names_one(node):
        return any(getattr(each, "value", None) in list(FAMILIES) for each in ast.walk(node))

    tested = [
        (name, node.lineno)
        for name, layer, tree in modules()
        for node in ast.walk(tree)
        if LAYERS.index(layer) <= LAYERS.index("regression.design")
        if isinstance(node, ast.Compare) and names_one(node)
    ]
    assert tested == []
