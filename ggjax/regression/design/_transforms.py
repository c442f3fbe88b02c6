"""The functions of a formula that learn a basis from the fitted rows, such as `ns` and `scale`.

Their arguments and the names of their columns are those of formulaic and patsy.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._bases import (
    OUTSIDE,
    Basis,
    BSpline,
    CubicSpline,
    Polynomials,
    Powers,
    Scaling,
)
from ggjax.regression.design._dates import DAY, in_days, kind_of
from ggjax.regression.design._levels import is_number
from ggjax.regression.design._messages import listed, shown, unknown, warn


class SplineColumns(dict[int, np.ndarray]):
    """By their numbers, as in `bs(x, df=4)[1]`. With `spans_intercept`, they sum to 1."""

    spans_intercept = False


class PolynomialColumns(np.ndarray):
    """A matrix whose columns are named from `first_column`. What is computed from it is plain."""

    first_column = 0

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]


def columns_of(basis: Basis, x: Any) -> Any:
    """A transform's value in a formula."""
    if isinstance(basis, Scaling):
        return basis.at(np.asarray(x))
    matrix = basis.at(_numbers(x))
    if isinstance(basis, Powers):
        return matrix
    if isinstance(basis, Polynomials):
        named = matrix.view(PolynomialColumns)
        named.first_column = 1
        return named
    whole = isinstance(basis, BSpline) and basis.intercept
    columns = SplineColumns(enumerate(matrix.T, 0 if whole else 1))
    columns.spans_intercept = whole
    return columns


def _b_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "raise",
) -> BSpline:
    x, degree = _numbers(x), _whole("degree", degree, 0)
    lower, upper = _ends(x, df, knots, lower_bound, upper_bound, extrapolation)
    inner = _given([] if knots is None else knots)
    if df:
        fewest = degree + bool(include_intercept)
        placed = x if extrapolation in ("extend", "raise") else _between(x, lower, upper)
        inner = _quantiles(placed, _whole("df", df, fewest) - fewest)
    knots = np.r_[lower, inner, upper]
    if (np.diff(knots) < 0).any():
        warn(
            f"bs() has the ends and knots {listed(knots, 12)}, which are not in rising order, so "
            "its columns are not B-splines; sort the knots, and keep them between the ends"
        )
    return BSpline(knots, degree, bool(include_intercept), extrapolation)


def _cubic_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
    cyclic: bool = False,
    extrapolation: str = "extend",
) -> CubicSpline:
    x, cyclic, centred = _numbers(x), bool(cyclic), isinstance(constraints, str)
    lower, upper = _ends(x, df, knots, lower_bound, upper_bound, extrapolation)
    if centred and constraints != "center":
        raise ValueError(f"constraints must be 'center' or a matrix, not {constraints!r}")
    if knots is not None:
        inner = np.unique(_given(knots))
    elif df is not None:
        lost = cyclic + (0 if constraints is None else len(np.atleast_2d(constraints)))
        count = _whole("df", df, max(2 - lost, 1)) + lost - 2
        inner = _quantiles(np.unique(_between(x, lower, upper)), count)
    else:
        raise ValueError("give df or knots")
    knots = np.r_[lower, inner, upper]
    if not (np.diff(knots) > 0).all():
        raise ValueError(
            f"the knots must differ and lie between the ends, but with those they are "
            f"{listed(knots, 12)}; ask for fewer, or give others"
        )
    spline = CubicSpline.cardinal(knots, cyclic, extrapolation)
    if centred:
        counted = spline._replace(outside="extend") if extrapolation == "zero" else spline
        constraints = counted.at(x).mean(axis=0)
    return _constrained(spline, constraints)


def _constrained(spline: CubicSpline, constraints: Any) -> CubicSpline:
    if constraints is None:
        return spline
    rows, width = np.atleast_2d(np.asarray(constraints, float)), spline.values.shape[1]
    if rows.shape[1:] != (width,):
        raise ValueError(f"constraints must be a matrix of {width} columns, not {rows.shape}")
    return spline.constrained(rows)


def _natural_spline(x: Any, df: int = 3, knots: Any = None) -> CubicSpline:
    """The space of R's `ns`: `df` columns beside the intercept, with knots at quantiles."""
    if df < 2:
        raise ValueError("df must be at least 2; with 1 the term is a straight line")
    knots = _quantiles(_numbers(x), _whole("df", df, 2) - 1) if knots is None else knots
    return _cubic_spline(x, knots=knots, constraints="center")


def _polynomials(x: Any, degree: int = 1, raw: bool = False) -> Polynomials | Powers:
    """Orthonormal over the fitted rows, as R's, by the procedure of Stieltjes."""
    x, degree = _numbers(x), _whole("degree", degree, 1)
    if raw:
        return Powers(degree)
    x = x[~np.isnan(x)]
    if degree >= (count := len(np.unique(x))):
        raise ValueError(f"the degree must be less than the number of distinct values, {count}")
    basis, last = Polynomials(np.zeros(0), np.sqrt([len(x)])), np.ones(len(x))
    for _ in range(degree):
        shifts = np.append(basis.shifts, x @ last**2 / (last @ last))
        last = Polynomials(shifts, np.append(basis.norms, 1)).at(x)[:, -1]
        basis = Polynomials(shifts, np.append(basis.norms, np.linalg.norm(last)))
    return basis


def _scale(x: Any, center: Any = True, scale: Any = True, ddof: float = 1) -> Scaling:
    def chosen(option: Any, learn: Callable[[], Any]) -> Any:
        if isinstance(option, bool):
            return learn() if option else None
        return np.array(option)

    x = np.asarray(x)
    centre = chosen(center, lambda: x.mean(axis=0))
    x = Scaling(centre, None).at(x)
    return Scaling(centre, chosen(scale, lambda: np.sqrt((x**2).sum(axis=0) / (len(x) - ddof))))


def _standardize(x: Any, center: Any = True, rescale: Any = True, ddof: float = 0) -> Scaling:
    return _scale(x, center, rescale, ddof)


TRANSFORMS: dict[str, Callable[..., Basis]] = {
    "ns": _natural_spline,
    "bs": _b_spline,
    "cr": _cubic_spline,
    "cs": _cubic_spline,
    "cc": functools.partial(_cubic_spline, cyclic=True),
    "poly": _polynomials,
    "center": lambda x: _scale(x, scale=False),
    "scale": _scale,
    "standardize": _standardize,
}


def arguments_of(name: str, /, *arguments: Any, **options: Any) -> dict[str, Any]:
    """All that a transform is called with, by name. `data` is another name for `x`."""
    options = {"x" if key == "data" else key: value for key, value in options.items()}
    bound = _signature(name).bind(*arguments, **options)
    bound.apply_defaults()
    return bound.arguments


@functools.cache
def _signature(name: str) -> inspect.Signature:
    return inspect.signature(TRANSFORMS[name])


def basis_from_format_3(state: dict[str, Any], given: dict[str, Any]) -> Basis:
    """From the dict that formulaic 1.2 kept, which left the rest to the arguments `given`."""
    if "ddof" in state:
        return Scaling(state["center"], state["scale"])
    x = given["x"]  # dates and durations were counted in their column's own unit
    days = pd.Timedelta(1, pd.Series(x).dt.unit) / DAY if kind_of(x) in ("m", "M") else 1.0
    if "alpha" in state:
        shifts, squares = (pd.Series(state[k]).sort_index().to_numpy() for k in ("alpha", "norms2"))
        return Polynomials(shifts * days, np.sqrt(squares) * days ** np.arange(len(squares)))
    knots, outside = np.array(state["knots"]) * days, given.get("extrapolation", "extend")
    if "cyclic" in state:
        spline = CubicSpline.cardinal(knots, bool(state["cyclic"]), outside)
        return _constrained(spline, state["constraints"])
    degree, intercept = int(given["degree"]), bool(given["include_intercept"])
    return BSpline(knots[degree : len(knots) - degree], degree, intercept, outside)


def _numbers(x: Any) -> np.ndarray:
    """One column of floats. Dates and durations count in days, whatever their resolution."""
    if kind_of(x) in ("m", "M"):
        x = pd.Series(x)
        x = in_days(x - pd.Timestamp(0, tz=x.dt.tz) if x.dtype.kind == "M" else x)
    try:
        numbers = np.atleast_1d(np.asarray(x, float))
    except (TypeError, ValueError):
        raise ValueError("its first argument must be numbers, not labels") from None
    if numbers.shape[1:] not in ((), (1,)):
        raise ValueError("its first argument must be one column")
    return numbers.ravel()


def _ends(
    x: np.ndarray, df: Any, knots: Any, lower: Any, upper: Any, extrapolation: Any
) -> tuple[float, float]:
    """A spline's ends, after a check of the arguments that all splines have."""
    if df is not None and knots is not None:
        raise ValueError("give df or knots, not both")
    if extrapolation not in OUTSIDE:
        raise unknown("extrapolation", extrapolation, OUTSIDE)
    lower = float(np.fmin.reduce(x) if lower is None else lower)
    upper = float(np.fmax.reduce(x) if upper is None else upper)
    if not -np.inf < lower <= upper < np.inf:
        raise ValueError(f"a spline cannot run from {shown(lower)} to {shown(upper)}")
    return lower, upper


def _between(x: np.ndarray, lower: float, upper: float) -> np.ndarray:
    return x[(x >= lower) & (x <= upper)]


def _given(knots: Any) -> np.ndarray:
    return np.array(list(knots) if np.iterable(knots) else knots, float).ravel()


def _quantiles(x: np.ndarray, count: int) -> np.ndarray:
    """`count` values that part x equally."""
    if count and not len(x):
        raise ValueError("no row lies between the spline's ends, to place its knots by")
    return np.nanquantile(x, np.linspace(0, 1, count + 2)[1:-1]) if count else np.zeros(0)


def _whole(name: str, value: Any, least: int) -> int:
    if not (is_number(value) and value >= least and value % 1 == 0):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {shown(value)}")
    return int(value)
