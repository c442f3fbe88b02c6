"""What we take from formulaic still means what stored fits need it to mean."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import ggjax
from ggjax.regression.design import _formulaic
from tests.regression.design.frames import cohort, learnt


def test_one_module_uses_it():
    def uses_it(node):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [node.module] if hasattr(node, "module") else [each.name for each in node.names]
        else:
            names = [getattr(node, "attr", None), getattr(node, "value", None)]
        return any(re.fullmatch(r"formulaic(\.\w+)*|__formulaic\w+", str(each)) for each in names)

    paths = Path(ggjax.__file__).parent.rglob("*.py")
    users = [path for path in paths if any(map(uses_it, ast.walk(ast.parse(path.read_bytes()))))]
    assert users == [Path(_formulaic.__file__)]


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("a * b", "1 a b a:b"),
        ("0 + b:a + c", "c b:a"),
        ("a / b - 1", "a a:b"),
        ("(a + b + c) ^ 2 - a:c", "1 a b c a:b b:c"),
        ("b %in% a", "1 a a:b"),  # R would leave out a
        ("2:a", "1 2:a"),
    ],
)
def test_how_operators_expand(formula, terms):
    assert list(map(":".join, _formulaic.expanded(formula))) == terms.split()


def test_what_is_not_one_sum_of_terms():
    assert _formulaic.expanded("a | b") is _formulaic.expanded("a ~ b") is None
    for formula in ("a b", "a :", "(a", "a ^ b"):
        with pytest.raises(ValueError):
            _formulaic.expanded(formula)


@pytest.mark.parametrize(
    ("formula", "products"),
    [
        ("f * x", ["", "f-", "x", "f- x"]),
        ("0 + f * g", ["f", "g-", "f- g-"]),
        ("f:g", ["", "g-", "f- g"]),
        ("f:x", ["", "f x"]),
    ],
)
def test_the_factors_that_lose_a_level(formula, products):
    found = _formulaic.full_rank_products(formula, {"f": True, "g": True, "x": False})
    assert [" ".join(name + "-" * less for name, less in own) for own, _ in found] == products


def test_a_number_multiplies_its_term():
    assert _formulaic.full_rank_products("0 + 2.5:x", {"x": False}) == [((("x", False),), 2.5)]


# As R's contr.treatment, contr.SAS, contr.sum, contr.helmert and contr.poly, and MASS's contr.sdif.
@pytest.mark.parametrize(
    ("spellings", "suffixes", "columns"),
    [
        (["Treatment", "contr.treatment"], "T.b T.c", [[0, 1, 0], [0, 0, 1]]),
        (["Treatment('b')", "contr.treatment(base='b')"], "T.a T.c", [[1, 0, 0], [0, 0, 1]]),
        (["contr.SAS"], "T.a T.b", [[1, 0, 0], [0, 1, 0]]),
        (["Sum", "contr.sum"], "S.a S.b", [[1, 0, -1], [0, 1, -1]]),
        (["Helmert", "contr.helmert"], "H.b H.c", [[-1, 1, 0], [-1, -1, 2]]),
        (["Poly", "contr.poly"], ".L .Q", [[-1, 0, 1], [1, -2, 1]] / np.sqrt([[2], [6]])),
        (["Diff", "contr.diff"], "D.b D.c", np.divide([[-2, 1, 1], [-1, -1, 2]], 3)),
        (["{'u': [1, 0, 2]}", "contr.custom([[1], [0], [2]], ['u'])"], "u", [[1, 0, 2]]),
    ],
)
def test_contrasts(spellings, suffixes, columns):
    table = cohort(3).assign(arm=list("abc"))
    for spelling in spellings:
        design, values = learnt(f"C(arm, {spelling})", table)
        assert [name.split(")[")[-1][:-1] for name in design.names[1:]] == suffixes.split()
        np.testing.assert_allclose(values[:, 1:].T, columns, atol=1e-15)


def test_contrasts_of_another_kind_are_refused():
    with pytest.raises(ValueError, match="must be a matrix with a row for each level"):
        learnt("C(arm, [1, 0, -1])", cohort())


def test_contrasts_keep_every_level_where_there_is_no_intercept():
    suffixes, columns = _formulaic.coded_levels(_formulaic.contrasts_named("Sum"), [3, 1], False)
    assert (suffixes, columns.tolist()) == (["[3]", "[1]"], [[1, 0], [0, 1]])
