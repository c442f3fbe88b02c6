"""What the user asked for, checked as far as it can be before any data are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

# What can be predicted, and the option that says where.
PREDICTIONS = {
    "survival": "times",
    "hazard": "times",
    "cumhazard": "times",
    "cdf": "times",
    "density": "times",
    "rmst": "times",
    "quantile": "probs",
    "return_level": "periods",
    "median": None,
    "mean": None,
    "cure": None,
}
METHODS = {"mle": "maximum likelihood", "lmoments": "lmoments"}
PANELS = (
    *("survival", "hazard", "residuals", "qq", "shapes", "weibull-paper", "lognormal-paper"),
    *("return-levels", "mean-excess", "stability", "groups"),
)
_USUAL = {"times": "survival", "probs": "quantile", "periods": "return_level"}
_READING = (
    *("sheet", "encoding", "separator", "decimal", "header_row"),
    *("missing", "text", "names", "dayfirst"),
)
_SOURCES = ("data", "newdata", "external", "background")
_DESTINATIONS = ("out", "transitions", "coefficients", "group_effects", "plot")


@dataclass(frozen=True)
class Request:
    """The options, which the help describes. Those with defaults are of `fit` alone."""

    data: str
    formula: str
    reading: Mapping[str, Any]
    families: Sequence[str]
    ancillary: Mapping[str, str]
    effect: str | None
    acceleration: str | None
    weights: str | None
    fixed: Mapping[str, float]
    quadrature: int | None
    knots: Sequence[int]
    knot_times: Sequence[float]
    scale: Sequence[str]
    cure: str | None
    cure_model: str | None
    background: str | None
    background_sheet: str | None
    time_unit: str | None
    match: Mapping[str, str]
    external: str | None
    block: str | None
    date: str | None
    start_month: int
    min_coverage: float
    threshold: float | None
    per_year: float | None
    years: float | str | None
    run: int | None
    by: str | None
    horizon: float | None
    out: Path | None
    plot: Path | None
    as_json: bool
    each: Sequence[str] = ()
    method: str = "mle"
    robust: bool = False
    cluster: str | None = None
    level: float = 0.95
    seed: int = 0
    bayes: bool = False
    draws: int = 0
    warmup: int = 0
    chains: int = 0
    target_accept: float = 0.0
    prior: Mapping[str, tuple[str, list[float]]] = field(default_factory=dict)
    frailty: str | None = None
    times: Sequence[float] = ()
    probs: Sequence[float] = ()
    periods: Sequence[float] = ()
    predict: Sequence[str] = ()
    given: float | str | None = None
    all_cause: bool = False
    discount: float | None = None
    marginal: bool = False
    interval: str = "draws"
    at: Sequence[Mapping[str, str]] = ()
    newdata: str | None = None
    versus: Mapping[str, str] = field(default_factory=dict)
    ratio: bool = False
    wane: tuple[float, float] | None = None
    transitions: Path | None = None
    cycle: float | None = None
    transition_draws: int = 0
    coefficients: Path | None = None
    group_effects: Path | None = None
    panels: Sequence[str] = ()

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "Request":
        reading = {name: options.pop(name) for name in _READING}
        if "family" in options:
            options["families"] = [options.pop("family")]
            for name in ("knots", "scale"):
                if len(options[name]) > 1:
                    raise click.UsageError(f"--{name} takes one value. For several, use compare.")
        request = cls(reading=reading, **options)
        request._check_predictions()
        request._check_files()
        return request

    @property
    def predictions(self) -> list[str]:
        """Those named, and the usual one for each list of points that none of them uses."""
        used = {PREDICTIONS[what] for what in self.predict}
        usual = [what for name, what in _USUAL.items() if getattr(self, name) and name not in used]
        return list(dict.fromkeys([*self.predict, *usual]))

    @property
    def estimation(self) -> dict[str, Any]:
        """The keywords that `fit` and `fit_many` share, beyond the model."""
        return {name: getattr(self, name) for name in ("method", "robust", "cluster", "quadrature")}

    @property
    def destinations(self) -> dict[str, Path]:
        """The files to write, by their options."""
        paths = {name.replace("_", "-"): getattr(self, name) for name in _DESTINATIONS}
        return {name: path for name, path in paths.items() if path is not None}

    @property
    def method_name(self) -> str:
        return "nuts" if self.bayes else METHODS[self.method]

    @property
    def period_unit(self) -> str | None:
        """That of return periods, where it is known. They count blocks."""
        return f"{self.block}s" if self.block else None if self.threshold is None else "years"

    @property
    def given_column(self) -> str | None:
        return self.given if isinstance(self.given, str) else None

    @property
    def by_is_for_plot(self) -> bool:
        """Whether there is a --by that groups neither predictions nor transitions."""
        tables = self.predictions or self.transitions
        return bool(self.by and (self.at or self.newdata or not tables))

    def _check_predictions(self) -> None:
        for what in self.predict:
            if (points := PREDICTIONS[what]) and not getattr(self, points):
                raise click.UsageError(f"--predict {what} needs --{points}.")
        if not all(0 < prob < 1 for prob in self.probs):
            raise click.UsageError("--probs must lie between 0 and 1.")
        least = 1 if self.threshold is None else 0  # there may be many peaks in a year
        if not all(period > least for period in self.periods):
            raise click.UsageError(f"--periods must be greater than {least}.")
        if isinstance(self.years, float) and self.years <= 0:
            raise click.UsageError("--years must be positive.")
        if not 0 < self.level < 1:
            raise click.UsageError("--level must lie between 0 and 1.")
        if self.by_is_for_plot and not self.plot:
            beside = "--at" if self.at else "--newdata"
            raise click.UsageError(f"Beside {beside}, --by is only for --plot.")
        if self.each and self.at and self.given_column:
            raise click.UsageError("With --each and --at, --given must be a time, not a column.")

    def _check_files(self) -> None:
        if "~" in self.data and "~" not in self.formula and not Path(self.data).exists():
            raise click.UsageError('The data come first, then the formula: DATA "FORMULA".')
        sources = [source for name in _SOURCES if (source := getattr(self, name))]
        if sources.count("-") > 1:
            raise click.UsageError("Only one table can come from standard input.")
        taken: dict[Path, str] = {}
        for name, path in self.destinations.items():
            for source in sources if path.exists() else ():
                if (read := Path(source).expanduser()).exists() and read.samefile(path):
                    raise click.UsageError(f"--{name} would overwrite the data in {source}.")
            if (other := taken.setdefault(path.resolve(), name)) != name:
                raise click.UsageError(f"--{other} and --{name} name the same file.")
