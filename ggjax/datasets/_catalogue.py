"""What each bundled table holds, and whom to credit for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType


@dataclass(frozen=True)
class Dataset:
    """The description of a bundled table. `print` shows all of it.

    Attributes:
        name: The name that `load` and the command line take.
        title: What was measured.
        source: Who collected the data, and where this copy comes from.
        columns: The meaning of each column.
        formula: A model to try.
        family: The family to try it with.
    """

    name: str
    title: str
    source: str
    columns: Mapping[str, str]
    formula: str
    family: str = "gengamma"

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", MappingProxyType(dict(self.columns)))

    def __str__(self) -> str:
        width = max(map(len, self.columns))
        return "\n".join(
            [
                f"{self.name}: {self.title}",
                f"Source: {self.source}",
                *(f"  {name:<{width}}  {meaning}" for name, meaning in self.columns.items()),
                f"Example: {self.formula} (family {self.family})",
            ]
        )


_KLEIN = "in Klein and Moeschberger (1997); R package KMsurv"
_MOTORETTE_SOURCE = "Nelson and Hahn (1972); R package MASS"
_MOTORETTE_COLUMNS = {
    "time": "hours to failure or to the end of the test",
    "event": "1 failed, 0 still running",
    "temp": "test temperature, degrees Celsius",
    "z": "1000 / (273.2 + temp), the Arrhenius covariate",
}

_DATASETS = (
    Dataset(
        "gbsg",
        "Recurrence-free survival of 686 women with node-positive breast cancer",
        "German Breast Cancer Study Group trial, Schumacher et al. (1994); R package survival",
        {
            "rfstime": "days to recurrence, death or last follow-up",
            "status": "1 recurrence or death, 0 censored",
            "age": "years",
            "size": "tumour size, mm",
            "grade": "tumour grade, 1 to 3",
            "nodes": "number of positive lymph nodes",
            "pgr": "progesterone receptor level",
            "hormon": "1 hormonal therapy, 0 none",
        },
        "Surv(rfstime, status) ~ hormon + nodes + age",
    ),
    Dataset(
        "lung",
        "Survival of 227 patients with advanced lung cancer (the complete rows)",
        "North Central Cancer Treatment Group, Loprinzi et al. (1994); R package survival",
        {
            "time": "days to death or last follow-up",
            "status": "1 died, 0 censored",
            "age": "years",
            "sex": "1 male, 2 female",
            "ecog": "ECOG performance score, from 0 (no symptoms) to 3",
        },
        "Surv(time, status) ~ age + sex + ecog",
    ),
    Dataset(
        "motorette",
        "Accelerated life test of the insulation in 40 motorettes at four temperatures",
        _MOTORETTE_SOURCE,
        _MOTORETTE_COLUMNS,
        "Surv(time, event) ~ z",
        "weibull",
    ),
    Dataset(
        "motorette_hot",
        "The 30 motorettes that were tested above 150 degrees",
        _MOTORETTE_SOURCE,
        _MOTORETTE_COLUMNS,
        "Surv(time, event) ~ z",
    ),
    Dataset(
        "breast_cosmesis",
        "Time to cosmetic deterioration after breast cancer in 95 women, interval-censored",
        f"Beadle et al. (1984), {_KLEIN}",
        {
            "lower": "month of the last visit without deterioration; empty if there was none",
            "upper": "month of the first visit with deterioration; empty if there was none",
            "treat": "1 radiotherapy, 2 radiotherapy and chemotherapy",
        },
        "Surv(lower, upper, type='interval2') ~ treat",
    ),
    Dataset(
        "channing",
        "Age at death of 458 residents of a retirement home, with delayed entry",
        f"Hyde (1977), {_KLEIN}",
        {
            "ageentry": "age on moving in, months",
            "age": "age at death or last follow-up, months",
            "death": "1 died, 0 censored",
            "gender": "1 male, 2 female",
        },
        "Surv(ageentry, age, death) ~ gender",
    ),
    Dataset(
        "portpirie",
        "Annual maximum sea levels at Port Pirie, South Australia, 1923 to 1987",
        "Coles (2001); R package evd",
        {"year": "calendar year", "level": "the year's highest sea level, metres"},
        "level ~ 1",
        "gev",
    ),
    Dataset(
        "simulated_floods",
        "40 simulated annual peak flows with a heavy tail",
        "Drawn from the GEV with loc 800, scale 250 and xi 0.25",
        {"flow": "the year's peak flow"},
        "flow ~ 1",
        "gev",
    ),
)

CATALOGUE = {dataset.name: dataset for dataset in _DATASETS}
