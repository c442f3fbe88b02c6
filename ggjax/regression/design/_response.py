"""The left side of a formula, as an interval for each row and the time that it came under watch."""

import ast
import functools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._dates import are_eight_digit_dates, in_days, kind_of
from ggjax.regression.design._evaluation import Memory
from ggjax.regression.design._events import read_events, read_marks
from ggjax.regression.design._expression import Expression
from ggjax.regression.design._formula import quote_dotted, split
from ggjax.regression.design._functions import unwrapped
from ggjax.regression.design._messages import collected, refuse_rows, unknown, warn
from ggjax.regression.design._operators import eight_digit_caution
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._rows import Rows
from ggjax.regression.design._table import as_numbers

_FORMS = (
    "Surv(time), Surv(time, event), Surv(entry, time, event), Surv(time, event, type='left') "
    "or Surv(lower, upper, type='interval2')"
)
_ROLES = {
    ("right", 1): ("time",),
    ("right", 2): ("time", "event"),
    ("left", 2): ("time", "event"),
    ("counting", 3): ("entry", "time", "event"),
    ("interval2", 2): ("lower", "upper"),
}


class Response(NamedTuple):
    """Each value lies in (lower, upper], or equals both, and was seen because it exceeds `entry`.

    An open upper end is inf. An open lower end, and the entry of a row watched from the start, is
    the `origin`: 0 for lifetimes and -inf for values on the whole line.
    """

    entry: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    origin: float

    @property
    def exact(self) -> np.ndarray:
        return self.lower == self.upper

    @property
    def right_censored(self) -> np.ndarray:
        return self.upper == np.inf

    @property
    def left_censored(self) -> np.ndarray:
        return (self.lower == self.origin) & ~self.right_censored

    @property
    def interval_censored(self) -> np.ndarray:
        return (self.lower > self.origin) & ~self.exact & ~self.right_censored

    @property
    def delayed(self) -> np.ndarray:
        return self.entry > self.origin


class ResponseFormula(NamedTuple):
    """The kind of censoring, and the expression given for each role: time, event, entry, ..."""

    kind: str
    roles: dict[str, Expression]

    @classmethod
    def of(cls, formula: str, columns: Collection[object]) -> "ResponseFormula":
        """The left side of a whole formula, for a table with these columns."""
        return cls.parse(quote_dotted(split(formula)[0], columns))

    @staticmethod
    @functools.lru_cache(64)
    def parse(left: str) -> "ResponseFormula":
        if not left:
            raise ValueError(
                "the formula needs a response and a '~', as in Surv(time, event) ~ age"
            )
        expression = Expression.parse(left)
        call = expression.node
        if not isinstance(call, ast.Call) or getattr(call.func, "id", "").lower() != "surv":
            return ResponseFormula("right", {"time": expression})
        named = {keyword.arg: keyword.value for keyword in call.keywords}
        for name in named.keys() - {"time", "time2", "event", "entry", "type"}:
            raise unknown("argument of Surv", name, ("time", "time2", "event", "entry", "type"))
        given = [*call.args, *(named[key] for key in ("time", "time2", "event") if key in named)]
        kind = "counting" if len(given) == 3 else "right"
        if "type" in named:
            kind = ast.unparse(named["type"]).strip("'")
        if (kind, len(given)) not in _ROLES or (kind == "counting" and "entry" in named):
            raise ValueError(f"cannot read {left!r}; write {_FORMS}")
        nodes = dict(zip(_ROLES[kind, len(given)], given, strict=True))
        nodes |= {"entry": named["entry"]} if "entry" in named else {}
        return ResponseFormula(kind, {role: expression.part(node) for role, node in nodes.items()})

    def columns(self, data: pd.DataFrame, *roles: str) -> list[str]:
        """The columns that the given roles read, or that all do."""
        chosen = [each for role, each in self.roles.items() if role in roles or not roles]
        return [name for expression in chosen for name in expression.columns(data.columns)]

    def missing(self, rows: Rows) -> dict[str, np.ndarray]:
        """The rows that lack each column. An interval may lack one end, but not both."""
        reader = _Reader(self, rows, Processes())
        needed = self.columns(rows.data, "entry", "time", "event")
        gaps = {name: rows.missing(name) for name in needed}
        if self.kind == "interval2":
            with collected():
                both = np.isnan(reader.numbers("lower")) & np.isnan(reader.numbers("upper"))
            gaps[f"{self.roles['lower'].text} and {self.roles['upper'].text}"] = both
        return gaps

    def read(self, data: pd.DataFrame | Rows, origin: float, processes: Processes) -> Response:
        reader = _Reader(self, data.copy() if isinstance(data, Rows) else Rows(data), processes)
        lower, upper = reader.ends(origin) if self.kind == "interval2" else reader.times(origin)
        if "entry" not in self.roles:
            return Response(np.broadcast_to(origin, len(data)), lower, upper, origin)
        entry = reader.entries(lower, upper, origin)
        return Response(entry, np.maximum(lower, entry), upper, origin)

    def time_unit(self, rows: Rows) -> str | None:
        """The unit "days", if the times are durations that have not been rescaled."""
        time = self.roles.get("time") or self.roles["lower"]
        if any(isinstance(node, ast.Mult | ast.Div | ast.FloorDiv) for node in time.nodes):
            return None
        match time.node:
            case ast.Attribute(ast.Attribute(_, "dt"), "days"):
                return "days"
            case ast.Call(ast.Name("as_numeric" | "as_integer" | "I"), [inner]):
                time = time.part(inner)
        reader = _Reader(self, rows.copy(), Processes())
        with collected():
            reader.strip_marks(time)
            return "days" if kind_of(reader.values(time)) == "m" else None


class _Reader(NamedTuple):
    formula: ResponseFormula
    rows: Rows
    processes: Processes

    def values(self, expression: Expression) -> pd.Series:
        is_alone = expression.name is not None and not self.processes.several
        if is_alone and (column := self.rows[str(expression.name)]).dtype.kind in "biuf":
            return column
        # An event written as died + relapsed, in booleans, means either.
        memory, index = Memory(keep_integers=True, count_truths=False), self.rows.index
        memory.learn_types(expression.columns(self.rows.headers), self.rows, self.processes)
        values = unwrapped(memory.learn(expression, self.rows, self.processes)[0])
        if np.shape(values) not in ((), (len(index),)):
            raise ValueError(f"{expression.text!r} must give one value for each row")
        return pd.Series(values.array if isinstance(values, pd.Series) else values, index)

    def numbers(self, role: str) -> np.ndarray:
        expression = self.formula.roles[role]
        return as_numbers(in_days(self.values(expression)), expression.text)

    def strip_marks(self, time: Expression) -> dict[str, np.ndarray]:
        """Leave numbers where cells such as 12+ were, and return each such column's marks."""
        marks = {}
        for name in time.columns(self.rows.headers):
            marked = read_marks(self.rows[name], name)
            if any(self.processes.gather(marked is not None)):
                plain = np.zeros(len(self.rows), int)
                numbers, marks[name] = marked or (as_numbers(self.rows[name], name), plain)
                self.rows.replace(name, numbers)
        return marks

    def times(self, origin: float) -> tuple[np.ndarray, np.ndarray]:
        expression, index = self.formula.roles["time"], self.rows.index
        marks = self.strip_marks(expression)
        time, name = self.numbers("time"), expression.text
        refuse_rows(~np.isfinite(time), index, f"{name!r} must be finite, but is not", time)
        sides = self._marked_sides(marks, time)
        if "event" in self.formula.roles:
            sides = self._with_events(sides)
        # A row censored at the origin is allowed, and adds nothing.
        too_early = (time < origin) | ((time == origin) & (sides != 1))
        refuse_rows(too_early, index, f"{name!r} must be positive, but is not", time)
        return np.where(sides == -1, origin, time), np.where(sides == 1, np.inf, time)

    def _marked_sides(self, marks: dict[str, np.ndarray], time: np.ndarray) -> np.ndarray:
        """1 where the true time is later than `time`, -1 where it is earlier, and otherwise 0."""
        if not marks:
            return np.zeros(len(time), int)
        (name, sides), *others = marks.items()
        numbers = self.rows[name].to_numpy()
        self.rows.replace(name, numbers + 1e-3 * (np.abs(numbers) + 1) * (sides != 0))
        with collected():
            falls = self.numbers("time") < time
        self.rows.replace(name, numbers)
        if others or falls.any():
            raise ValueError(
                f"{name!r} has marks of censoring, such as 12+, so "
                f"{self.formula.roles['time'].text!r} must rise with it, and read no other marks"
            )
        return sides

    def _with_events(self, marked: np.ndarray) -> np.ndarray:
        event, side = self.formula.roles["event"], -1 if self.formula.kind == "left" else 1
        labels = {} if event.name is None else self.rows.labels(event.name)
        observed = read_events(self.values(event), event, labels, self.processes)
        problem = f"the mark in {self.formula.roles['time'].text!r} contradicts {event.text!r}"
        refuse_rows(marked == np.where(observed, side, -side), self.rows.index, problem)
        return np.where(observed, marked, side)

    def ends(self, origin: float) -> tuple[np.ndarray, np.ndarray]:
        lower, upper, index = self.numbers("lower"), self.numbers("upper"), self.rows.index
        low, high = self.formula.roles["lower"].text, self.formula.roles["upper"].text
        lower = np.where(np.isnan(lower) | (lower == -np.inf), origin, lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
        refuse_rows(lower == np.inf, index, f"{low!r} is infinite")
        refuse_rows(lower < origin, index, f"{low!r} is negative", lower)
        refuse_rows(upper <= origin, index, f"{high!r} must be positive, but is not", upper)
        refuse_rows(lower > upper, index, f"the lower end {low!r} is above the upper {high!r}")
        return lower, upper

    def entries(self, lower: np.ndarray, upper: np.ndarray, origin: float) -> np.ndarray:
        roles, index = self.formula.roles, self.rows.index
        entry, name = self.numbers("entry"), roles["entry"].text
        refuse_rows(~(entry >= origin), index, f"entry {name!r} is negative or NaN", entry)
        if self.formula.kind == "interval2":
            late = ((entry > lower) & (lower > origin)) | (entry >= upper)
        else:
            late = (entry >= np.where(upper < np.inf, upper, lower)) & (entry > origin)
        leaving = roles.get("time") or roles["lower"]
        refuse_rows(late, index, f"entry {name!r} is at or after exit {leaving.text!r}")
        if are_eight_digit_dates(entry) and are_eight_digit_dates(lower):
            warn(eight_digit_caution(leaving.label, roles["entry"].label))
        return entry
