"""What splines, polynomials and scalings learn from the fitted rows, and the columns that it gives.

Each basis is a record of plain data whose `at` reads nothing else. Pickles hold these records, so a
change to a field or to its meaning needs a new format.

A spline's `outside` is for values beyond its end knots: "extend" the end pieces, "clip" to the
nearer end, give "zero" or "na", or "raise" an error.
"""

from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.design._messages import listed, shown

OUTSIDE = ("raise", "extend", "clip", "zero", "na")


class BSpline(NamedTuple):
    """The B-splines of a `degree`, which sum to 1. The first is a column only with `intercept`.

    Attributes:
        knots: The lower end, the inner knots and the upper end.
    """

    knots: np.ndarray
    degree: int
    intercept: bool
    outside: str

    def at(self, x: np.ndarray) -> np.ndarray:
        x, degree = _confined(x, self.knots, self.outside)[:, None], self.degree
        edges = np.append(self.knots[:-1], np.nextafter(self.knots[-1], np.inf))
        if self.outside == "extend":
            edges[[0, -1]] = -np.inf, np.inf
        columns = np.pad(1.0 * ((x >= edges[:-1]) & (x < edges[1:])), ((0, 0), (degree, degree)))
        knots = np.pad(self.knots, degree, "edge")
        for span in range(1, degree + 1):  # the recurrence of Cox and de Boor
            starts, widths = knots[:-span], knots[span:] - knots[:-span]
            rising = (x - starts) / np.where(widths == 0, np.inf, widths)
            columns = rising[:, :-1] * columns[:, :-1] + (1 - rising[:, 1:]) * columns[:, 1:]
        return columns[:, 0 if self.intercept else 1 :]


class CubicSpline(NamedTuple):
    """Cubic splines that repeat beyond the ends if `cyclic`, and otherwise go on as straight lines.

    Attributes:
        knots: In rising order, with both ends.
        values: (knots, columns): each column's value at each knot.
        curvatures: Likewise its second derivative, which is linear from one knot to the next.
    """

    knots: np.ndarray
    values: np.ndarray
    curvatures: np.ndarray
    cyclic: bool
    outside: str

    @classmethod
    def cardinal(cls, knots: np.ndarray, cyclic: bool, outside: str) -> "CubicSpline":
        """The natural or periodic splines that are 1 at one knot and 0 at the others.

        Their slopes are continuous where `overlaps @ curvatures = jumps @ values`.
        """
        widths, count = np.diff(knots), len(knots) - cyclic
        places = np.arange(len(knots)) % count  # a cycle's last knot is its first
        ends = np.r_[places[:-1], places[1:]]
        overlaps = np.diag(np.bincount(ends, np.tile(widths / 3, 2)))
        jumps = np.diag(np.bincount(ends, np.tile(-1 / widths, 2)))
        # Set and not added, as released. A cycle of under three pieces thus has kinks.
        for i, j, width in zip(places[-2::-1], places[:0:-1], widths[::-1], strict=True):
            overlaps[i, j] = overlaps[j, i] = width / 6
            jumps[i, j] = jumps[j, i] = 1 / width
        curvatures, bent = np.zeros((count, count)), slice(None) if cyclic else slice(1, -1)
        curvatures[bent] = np.linalg.solve(overlaps[bent, bent], jumps[bent])
        return cls(knots, np.eye(count)[places], curvatures[places], cyclic, outside)

    def constrained(self, constraints: np.ndarray) -> "CubicSpline":
        """The splines whose coefficients are orthogonal to each row of `constraints`."""
        free = np.linalg.qr(constraints.T, "complete")[0][:, len(constraints) :]
        return self._replace(values=self.values @ free, curvatures=self.curvatures @ free)

    def at(self, x: np.ndarray) -> np.ndarray:
        x, (lower, upper) = _confined(x, self.knots, self.outside), self.knots[[0, -1]]
        beyond = (x < lower) | (x > upper)
        if self.cyclic:
            x = np.where(beyond, lower + (x - lower) % (upper - lower), x)
        left = np.searchsorted(self.knots[1:-1], x)
        width = np.diff(self.knots)[left, None]
        along = (x - self.knots[left])[:, None] / width

        def part(knot: np.ndarray, nearness: np.ndarray) -> np.ndarray:
            bend = width**2 / 6 * (nearness.clip(0) ** 3 - nearness)
            return nearness * self.values[knot] + bend * self.curvatures[knot]

        columns = part(left, 1 - along) + part(left + 1, along)
        return np.where(beyond[:, None], 0, columns) if self.outside == "zero" else columns


class Polynomials(NamedTuple):
    """The columns p[k] / norms[k] for k from 1, where p[0] = 1, p[-1] = 0 and

    p[k + 1] = (x - shifts[k]) p[k] - (norms[k] / norms[k - 1])² p[k - 1].
    """

    shifts: np.ndarray
    norms: np.ndarray

    def at(self, x: np.ndarray) -> np.ndarray:
        columns = [np.zeros_like(x), np.ones_like(x)]
        for k, shift in enumerate(self.shifts):
            ratio = self.norms[k] / self.norms[k - 1] if k else 0
            columns.append((x - shift) * columns[-1] - ratio**2 * columns[-2])
        return np.column_stack(columns[2:]) / self.norms[1:]


class Powers(NamedTuple):
    """The columns x, x², and so on up to `degree`."""

    degree: int

    def at(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([x**k for k in range(1, self.degree + 1)])


class Scaling(NamedTuple):
    """(x - centre) / scale, where each is a number, one for each column, or None to skip it."""

    centre: Any
    scale: Any

    def at(self, x: np.ndarray) -> np.ndarray:
        x = x if self.centre is None else x - self.centre
        return x if self.scale is None else x / self.scale


Basis = BSpline | CubicSpline | Polynomials | Powers | Scaling

_KINDS: dict[str, type[Basis]] = {
    "B-spline": BSpline,
    "cubic spline": CubicSpline,
    "polynomials": Polynomials,
    "powers": Powers,
    "scaling": Scaling,
}


def basis_to_state(basis: Basis) -> dict[str, Any]:
    (kind,) = (name for name, record in _KINDS.items() if isinstance(basis, record))
    return {"kind": kind, **basis._asdict()}


def basis_from_state(state: dict[str, Any]) -> Basis:
    fields = dict(state)
    return _KINDS[fields.pop("kind")](**fields)


def _confined(x: np.ndarray, knots: np.ndarray, outside: str) -> np.ndarray:
    """Where to evaluate a spline."""
    lower, upper = knots[[0, -1]]
    beyond = (x < lower) | (x > upper)
    if outside == "raise" and beyond.any():
        raise ValueError(
            f"the spline runs from {shown(lower)} to {shown(upper)}, which leaves out "
            f"{listed(np.unique(x[beyond]))}; fit it with extrapolation='extend' to go further"
        )
    if outside == "na":
        return np.where(beyond, np.nan, x)
    return x.clip(lower, upper) if outside == "clip" else x
