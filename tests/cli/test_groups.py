"""Group terms, against the closed forms of a balanced normal model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ggjax.cli import _one_fit, _parsing
from tests.regression.batches.groups import OneWay

MODEL = OneWay.drawn(["007", "07", "7", "1.1", "1.10", "12"], 10)
FIT = ("fit", "rows.csv", "t ~ (1 | g)", "--family", "lognormal")
NEW = stats.norm.sf(0, MODEL.mean, MODEL.sigma)
AVERAGE = stats.norm.sf(0, MODEL.mean, np.hypot(MODEL.sigma, MODEL.sd))
FITTED = pd.Series(stats.norm.sf(-MODEL.effects, MODEL.mean, MODEL.sigma), MODEL.effects.index)


@pytest.fixture(autouse=True)
def rows(ggjax):
    MODEL.table.assign(site="a").to_csv("rows.csv", index=False)


def test_labels_stay_as_written_and_missing_ones_are_dropped(ggjax):
    Path("rows.csv").write_text(Path("rows.csv").read_text() + ",1,a\nNA,2,a\n")
    files = "--group-effects", "g.csv", "--out", "o.xlsx", "--plot", "p.svg", "--panels", "groups"
    result = ggjax(*FIT, "--quadrature", "3", "--json", *files)
    assert "dropped 2 rows" in result.err
    assert result.json["quadrature"] == 3
    assert result.json["coefficients"][-1]["estimate"] == pytest.approx(MODEL.sd, abs=1e-5)
    for table in (
        pd.DataFrame(result.json["group_effects"]),
        pd.read_csv("g.csv", dtype={"group": str}),
        pd.read_excel("o.xlsx", "group_effects", dtype={"group": str}),
    ):
        assert_allclose(table.estimate, MODEL.effects[table.group], atol=1e-5)
    assert "Group effects" in Path("p.svg").read_text()


@pytest.mark.parametrize(
    ("options", "wanted", "words"),
    [
        ("", [NEW], ["new g"]),
        ("--at G=07", [FITTED["07"]], ["fitted g"]),
        ("--at g=07 --versus g=7", [FITTED["07"] - FITTED["7"]], ["fitted g"]),
        ("--by g", FITTED, ["fitted g"] * 6),
        ("--newdata new.csv", [FITTED["007"], NEW, NEW], ["fitted g", "new g", "new g"]),
        ("--marginal --interval delta", [AVERAGE], ["average over groups"]),
        ("--each site --at g=07", [FITTED["07"]], ["fitted g"]),
        ("--each site --marginal --interval delta", [AVERAGE], ["average over groups"]),
    ],
)
def test_predictions_say_whom_they_are_for(ggjax, options, wanted, words):
    Path("new.csv").write_text("g,note\n007,a\n,b\nNA,c\n")
    table = pd.DataFrame(
        ggjax(*FIT, "--times", "1", "--json", *options.split()).json["predictions"]
    )
    assert_allclose(table.estimate, wanted, atol=1e-5)
    assert list(table.applies_to) == words


def test_rows_in_small_groups_are_averaged_over_the_effects(ggjax):
    pairs = OneWay.drawn(range(30), 2)
    pairs.table.assign(x=np.arange(60) % 2).to_csv("rows.csv", index=False)
    model = "t ~ x + (1 | g)", "--family", "lognormal", "--fix", "mu:x=0"
    (line,) = ggjax("fit", "rows.csv", *model, "--times", "1", "--json").json["predictions"]
    wanted = stats.norm.sf(0, pairs.mean, np.hypot(pairs.sigma, pairs.sd))
    assert line["estimate"] == pytest.approx(wanted, abs=1e-5)
    assert line["applies_to"] == "average over groups"


def test_each_group_has_its_own_block_maxima(ggjax):
    years = MODEL.table.assign(day=np.tile([f"{2000 + i}-06-01" for i in range(10)], 6))
    lower = years.assign(t=years.t / 2, day=years.day.str.replace("-06-", "-07-"))
    pd.concat([years, lower]).to_csv("rows.csv", index=False)
    result = ggjax(*FIT, "--block", "year", "--date", "day", "--min-coverage", "0")
    assert "Groups: 6 of g" in result.out
    assert f"{MODEL.sd:#.4g}" in result.out
    assert f"{MODEL.effects['1.10']:#.4g}" in result.out


def test_compare_takes_the_quadrature(ggjax):
    assert (
        ggjax("compare", *FIT[1:], "--quadrature", "1", "--json").json["ranking"][0]["parameters"]
        == 3
    )
    assert "from 1 to" in ggjax("compare", *FIT[1:], "--quadrature", "9999").err


def test_a_prior_is_named_as_it_is_printed():
    label = "mu:cor(Intercept,arm[T.b]|a:b)"
    law = _one_fit._prior(*_parsing.priors(None, None, (f"{label} ~ LKJ(2, 4)",))[label])
    assert (law.shape(), law.concentration) == ((2, 2), 4)
    with pytest.raises(ValueError, match=r"as in LKJ\(2, 4\)"):
        _one_fit._prior("LKJ", [4.0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*FIT, "--times", "1", "--at", "g=8"), "not fitted"),
        ((*FIT, "--times", "1", "--at", "g=7", "--marginal"), "--at cannot name"),
        ((*FIT, "--bayes", "--quadrature", "3"), "--quadrature does not go with --bayes"),
        ((*FIT, "--group-effects", "rows.csv"), "--group-effects would overwrite"),
        (("fit", "rows.csv", "t ~ 1", "--quadrature", "3"), "--quadrature needs a group term"),
        (("fit", "rows.csv", "t ~ 1", "--group-effects", "g.csv"), "or a group term"),
    ],
)
def test_refusals(ggjax, arguments, message):
    result = ggjax(*arguments)
    assert result.status in (1, 2)
    assert message in result.err
