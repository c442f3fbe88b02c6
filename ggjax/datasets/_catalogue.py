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
        formula: A model to try. It is empty for a life table.
        family: The family to try it with.
        options: What else that model needs on the command line.
    """

    name: str
    title: str
    source: str
    columns: Mapping[str, str]
    formula: str = ""
    family: str = "gengamma"
    options: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", MappingProxyType(dict(self.columns)))

    @property
    def example(self) -> str:
        """A line that uses the table."""
        if not self.formula:
            return f'ggjax.LifeTable(ggjax.datasets.load("{self.name}"), time_unit="years")'
        family = "" if self.family == "gengamma" else f" --family {self.family}"
        return f'ggjax fit {self.name} "{self.formula}"{family} {self.options}'.rstrip()

    def __str__(self) -> str:
        width = max(map(len, self.columns))
        return "\n".join(
            [
                f"{self.name}: {self.title}",
                f"Source: {self.source}",
                *(f"  {name:<{width}}  {meaning}" for name, meaning in self.columns.items()),
                f"Example: {self.example}",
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
_COLON_SOURCE = "Trial of adjuvant therapy, Moertel et al. (1990); R package survival"
_COLON_COLUMNS = {
    "treated": "1 levamisole and fluorouracil, 0 observation or levamisole alone",
    "node4": "1 more than four positive lymph nodes, 0 four or fewer",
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
        "colon_death",
        "Survival of 929 patients with colon cancer; the year and the ages' half-years are made up",
        _COLON_SOURCE,
        {
            "years": "years to death or last follow-up",
            "status": "1 died, 0 censored",
            **_COLON_COLUMNS,
            "age": "age at entry: the recorded years, plus half a year that is made up",
            "year": "calendar year at entry, made up for the example",
            "sex": "male or female",
            "expected": "the rate in us_life_table at the end of follow-up, per year",
        },
        "Surv(years, status) ~ treated + node4",
    ),
    Dataset(
        "colon_recurrence",
        "Time to recurrence in the same 929 patients with colon cancer",
        _COLON_SOURCE,
        {
            "years": "years to recurrence or last follow-up",
            "status": "1 recurrence, 0 censored",
            **_COLON_COLUMNS,
        },
        "Surv(years, status) ~ treated + node4",
    ),
    Dataset(
        "eyes",
        "Time to loss of sight in both eyes of 197 patients, one eye of each treated by laser",
        "Diabetic Retinopathy Study, Huster et al. (1989); R package survival",
        {
            "t": "months to loss of sight or last follow-up",
            "status": "1 lost sight, 0 censored",
            "treated": "1 laser treatment, 0 none",
            "risk": "the eye's risk score, 6 to 12",
            "patient": "the patient's number",
        },
        "Surv(t, status) ~ treated + (1 | patient)",
        "weibull",
    ),
    Dataset(
        "kidney",
        "Time to infection of two catheters in each of 38 patients on dialysis",
        "McGilchrist and Aisbett (1991); R package survival",
        {
            "t": "days to infection or removal for another reason",
            "status": "1 infection, 0 censored",
            "age": "years",
            "female": "1 female, 0 male",
            "patient": "the patient's number",
        },
        "Surv(t, status) ~ age + female + (1 | patient)",
        "weibull",
    ),
    Dataset(
        "sleep",
        "Reaction times of 18 subjects on each of ten days of a study of sleep deprivation",
        "Belenky et al. (2003); R package lme4",
        {
            "t": "the day's mean reaction time, milliseconds",
            "days": "day of the study, 0 to 9",
            "subject": "the subject's label",
        },
        "t ~ days + (1 + days | subject)",
        "lognormal",
    ),
    Dataset(
        "us_life_table",
        "Death rates in the United States by age, year and sex, 1940 to 2014",
        "National Center for Health Statistics; survexp.us in R package survival",
        {
            "age": "years, 0 to 109",
            "year": "calendar year",
            "sex": "male or female",
            "rate": "hazard of death per year",
        },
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
        "rain",
        "Daily rainfall at a site in south-west England, 1914 to 1962",
        "Coles (2001)",
        {"rain": "the day's rainfall, mm; the rows are consecutive days"},
        "rain ~ 1",
        "peaks",
        "--threshold 30 --per-year 365",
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
