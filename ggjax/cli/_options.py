"""The options of `fit` and `compare`, in the sections of their help.

The choices are written out, so that --help needs no JAX.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from ggjax.cli import _parsing
from ggjax.cli._help import Decorator, option, section, together
from ggjax.cli._request import METHODS, PANELS, PREDICTIONS

FAMILIES = (
    *("gengamma", "weibull", "lognormal", "gamma", "exponential", "loglogistic", "genf"),
    *("gompertz", "pgw", "expweibull", "spline", "gev", "gumbel", "peaks"),
)
FAMILY_LISTS = ("standard", "all")
SCALES = ("hazard", "odds", "normal")
TIME_UNITS = ("days", "weeks", "months", "years")
_TABLES, _PICTURES = (".csv", ".xlsx"), (".png", ".pdf", ".svg")
_FILE = click.Path(dir_okay=False, readable=False, writable=True, path_type=Path)


def _flag(name: str, text: str) -> Decorator:
    return option(name, is_flag=True, help=text)


def _value(name: str, shown: str, text: str, read: Any = None, **more: Any) -> Decorator:
    return option(name, metavar=shown, help=text, callback=read, **more)


def _list(name: str, shown: str, text: str, read: Any = None) -> Decorator:
    return _value(name, shown, text, read, multiple=True)


def _choice(name: str, choices: Sequence[str], text: str, **more: Any) -> Decorator:
    kind = more.pop("kind", click.Choice)(choices, case_sensitive=False)
    return _value(name, "NAME", text, type=kind, show_default=True, **more)


def _count(name: str, default: int | None, least: int, most: int, text: str) -> Decorator:
    return _value(
        name, "N", text, type=click.IntRange(least, most), default=default, show_default=True
    )


def _fraction(name: str, default: float, text: str, ends: bool = False) -> Decorator:
    kind = click.FloatRange(0, 1, min_open=not ends, max_open=not ends)
    return _value(name, "P", text, type=kind, default=default, show_default=True)


def _file(name: str, suffixes: Sequence[str], text: str) -> Decorator:
    return _value(name, "FILE", text, _parsing.destination(*suffixes), type=_FILE)


as_json = option("--json", "as_json", is_flag=True, help="Print JSON in place of tables.")

_terms = together(
    _list(
        "--ancillary",
        '"P ~ TERMS"',
        'Covariates on another parameter, as in "sigma ~ group". Repeatable.',
        _parsing.ancillary,
    ),
    _choice(
        "--effect", ("aft", "ph"), "ph: the terms are log hazard ratios. aft: log time ratios."
    ),
    _value(
        "--acceleration",
        "TERMS",
        "With --effect ph, terms that also speed up time: the general hazard.",
        _parsing.terms,
    ),
    _value("--weights", "COLUMN", "The column of case weights."),
    option(
        "--fix",
        "fixed",
        multiple=True,
        callback=_parsing.fixed,
        metavar="NAME=VALUE",
        help="Hold a parameter or a coefficient fixed, as in Q=1. Repeatable.",
    ),
    _value(
        "--quadrature",
        "N",
        "With a group term, the nodes a dimension; 1 is Laplace's method.  [default: enough]",
        type=click.IntRange(1),
    ),
)

_splines = section(
    "Splines, with --family spline",
    _list("--knots", "N", "The number of inner knots.  [default: 2]", _parsing.knot_counts),
    _list("--knot-times", "A,B", "Their times, in place of a number.", _parsing.points),
    _list(
        "--scale", "NAME", "hazard, odds or normal.  [default: hazard]", _parsing.choices(SCALES)
    ),
)

_beyond = section(
    "Cure, background mortality and external data",
    _value(
        "--cure",
        "[TERMS]",
        "A share never fails. Its logit has these terms, if any are given.",
        _parsing.terms,
        is_flag=False,
        flag_value="1",
    ),
    _choice("--cure-model", ("mixture", "nonmixture"), "mixture (the default) or nonmixture."),
    _value(
        "--background",
        "SOURCE",
        "Fit the excess hazard, over a column of expected rates or over a life table: a file, or "
        "us_life_table.",
    ),
    _value("--background-sheet", "NAME", "The life table's sheet, in a workbook of several."),
    _choice("--time-unit", TIME_UNITS, f"What the times are in: {', '.join(TIME_UNITS)}."),
    _list(
        "--match",
        "age=COLUMN",
        "The data's names for the life table's columns, where they differ.",
        _parsing.profile,
    ),
    _value("--external", "FILE", "Counts from outside: r of n alive at start were alive at stop."),
)

_extremes = section(
    "Extremes",
    _choice("--block", ("year", "month"), "Fit the maxima of a dated series, by year or month."),
    _value("--date", "COLUMN", "The column of dates, for --block or --family peaks."),
    _count("--start-month", 1, 1, 12, "The month in which a year starts: 10 for water years."),
    _fraction("--min-coverage", 0.9, "Leave out blocks observed for less than this.", ends=True),
    _value("--threshold", "X", "With --family peaks, fit the values above this.", _parsing.number),
    _value("--per-year", "N", "The rows in a year, such as 365.25.", _parsing.positive),
    _value(
        "--years",
        "N|COLUMN",
        "In place of --per-year, the record's length, if the table lacks the quiet days.",
        _parsing.number_or_name,
    ),
    _value(
        "--run",
        "N",
        "Keep one peak a cluster, which ends after so many low observations.",
        type=click.IntRange(1),
    ),
)

_estimation = section(
    "Estimation",
    _value("--each", "COLUMN", "Fit a model to each group. A,B groups by two.", _parsing.names),
    _choice("--method", list(METHODS), "mle, or for extremes, lmoments.", default="mle"),
    _flag("--robust", "Give sandwich standard errors."),
    _value("--cluster", "COLUMN", "Give cluster-robust standard errors."),
    _fraction("--level", 0.95, "The coverage of intervals."),
    _count("--seed", 0, 0, 2**32 - 1, "The seed for sampling and for intervals."),
)

_bayes = section(
    "Bayesian estimation",
    _flag("--bayes", "Sample the posterior with NUTS."),
    _count("--draws", 1000, 10, 1_000_000, "Posterior draws in each chain."),
    _count("--warmup", 1000, 10, 1_000_000, "Warm-up steps in each chain."),
    _count("--chains", 4, 1, 64, "Chains, run on all the cores."),
    _fraction("--target-accept", 0.9, "Raise this if there are divergences."),
    _list(
        "--prior",
        '"NAME ~ LAW"',
        'Replace a prior by a NumPyro law, as in "Q ~ Normal(0, 1)". Repeatable.',
        _parsing.priors,
    ),
    _value("--frailty", "COLUMN", "Add a random intercept for each group."),
)

_what = section(
    "What to predict",
    _list("--times", "A,B", "Survival at these times. 0:120:6 is a range.", _parsing.points),
    _list("--probs", "A,B", "The quantiles at these probabilities.", _parsing.points),
    _list("--periods", "A,B", "The return levels for these periods.", _parsing.points),
    _list("--predict", "A,B", f"From {', '.join(PREDICTIONS)}.", _parsing.choices(PREDICTIONS)),
    _value(
        "--given",
        "TIME|COLUMN",
        "Condition on surviving to this time, or each row to its own.",
        _parsing.number_or_name,
    ),
    _flag("--all-cause", "Count the life table's mortality as well as the excess."),
    _value(
        "--discount", "RATE", "Discount rmst and mean yearly, as in 3.5%.", _parsing.yearly_rate
    ),
    _flag("--marginal", "Average each curve over the law of the group effects or the frailty."),
    _choice(
        "--interval",
        ("draws", "delta", "profile"),
        "draws, delta, or by the profile likelihood.",
        default="draws",
    ),
)

_whom = section(
    "Whom to predict for (by default, the fitted rows as a population)",
    _list(
        "--at",
        "X=1,Y=2",
        "These covariates, averaged over any that are left out; in the fitted group that it "
        "names, or else in a new one. Repeatable.",
        _parsing.profiles,
    ),
    _value("--newdata", "FILE", "Each row of this table."),
    _value("--by", "COLUMN", "Each group of rows. It also groups the plot."),
    _list(
        "--versus",
        "X=0",
        "Subtract what the same rows would have with these covariates.",
        _parsing.profile,
    ),
    _flag("--ratio", "With --versus, divide."),
    _value("--wane", "START,STOP", "With --versus, the effect wears off then.", _parsing.span),
)

_cohort = section(
    "Inputs for a cohort model, as .csv or .xlsx",
    _file("--transitions", _TABLES, "Write each cycle's chance of the event, up to --horizon."),
    _value("--cycle", "TIME", "The length of a cycle.", _parsing.positive),
    _count("--transition-draws", 1000, 0, 100_000, "Draws to write beside the estimate."),
    _file("--coefficients", _TABLES, "Write the estimates, covariance and its Cholesky factor."),
)

_reading = section(
    "Reading the data",
    _value("--sheet", "NAME", "The worksheet, if several hold data."),
    _value("--encoding", "NAME", "The file's encoding, such as cp1251."),
    _value("--separator", "CHAR", "What parts the cells, or 'tab'.", _parsing.separator),
    option("--decimal", type=click.Choice([".", ","]), help="The file's decimal mark."),
    _value("--header-row", "N", "The row that names the columns.", type=click.IntRange(1)),
    _value("--names", "A,B", "Name the columns of a file with no header.", _parsing.names),
    option("--dayfirst/--monthfirst", default=None, help="The order in dates such as 01/02/2024."),
    _list("--missing", "TEXT", "A text or a number that means missing. Repeatable."),
    _list("--text", "COLUMN", "Read a column as labels. Repeatable."),
)

_horizon = _value(
    "--horizon", "TIME", "Extrapolate to this time, or this return period.", _parsing.positive
)

of_fit = together(
    section(
        "Model",
        _choice(
            "--family",
            FAMILIES,
            f"One of {', '.join(FAMILIES)}.",
            default="gengamma",
            kind=_parsing.Families,
        ),
        _terms,
    ),
    *(_splines, _beyond, _extremes, _estimation, _bayes, _what, _whom, _cohort),
    section(
        "Output",
        _file("--out", _TABLES, "Write the predictions, or else the coefficients: .csv or .xlsx."),
        _file("--group-effects", _TABLES, "Write each group's effects: .csv or .xlsx."),
        _file("--plot", _PICTURES, "Draw the fit: .png, .pdf or .svg."),
        _list("--panels", "A,B", f"From {', '.join(PANELS)}.", _parsing.choices(PANELS)),
        _horizon,
        as_json,
    ),
    _reading,
)

of_compare = together(
    section(
        "Models",
        option(
            "--family",
            "--families",
            "families",
            multiple=True,
            callback=_parsing.choices([*FAMILIES, *FAMILY_LISTS], _parsing.Families),
            metavar="A,B",
            help=f"From {', '.join(FAMILIES)}. standard is the six of health appraisals, and all "
            "is every family of lifetimes. Splines take lists for --knots and --scale.",
        ),
        _terms,
    ),
    *(_splines, _beyond, _extremes),
    section(
        "Output",
        _file("--out", _TABLES, "Write the ranking: .csv or .xlsx."),
        _file("--plot", _PICTURES, "Draw every model over the data: .png, .pdf or .svg."),
        _value("--by", "COLUMN", "Plot each group of rows apart."),
        _horizon,
        as_json,
    ),
    _reading,
)
