"""Generalized gamma, GEV and generalized F distributions for JAX and NumPyro.

The names in `__all__`, and what the reference documents under them, are the public interface.
Each loads on first use, so `import ggjax` costs nothing and changes no JAX setting.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ggjax._garbage import uncollected as _uncollected

if TYPE_CHECKING:
    from ggjax import (
        conversions,
        datasets,
        expweibull,
        genf,
        gengamma,
        gev,
        gompertz,
        gpd,
        pgw,
        plots,
        spline,
        stacy,
    )
    from ggjax.distributions import (
        Censored,
        Cure,
        ExponentiatedWeibull,
        GeneralizedExtremeValue,
        GeneralizedF,
        GeneralizedGamma,
        GeneralizedPareto,
        Gompertz,
        PowerGeneralizedWeibull,
        ProportionalHazards,
        RoystonParmar,
        StacyGamma,
        Truncated,
    )
    from ggjax.life_tables import LifeTable
    from ggjax.maxima import block_maxima
    from ggjax.regression import (
        CustomFamily,
        Fit,
        Fits,
        FitWarning,
        Peaks,
        Spline,
        compare,
        fit,
        fit_many,
        kaplan_meier,
        lr_test,
    )
    from ggjax.regression._fit_bayes import fit_bayes
    from ggjax.regression.pure._model import Model
    from ggjax.regression.results._bayes_fit import BayesFit
    from ggjax.tables import read_table

__version__ = "0.1.0"

__all__ = [
    "BayesFit",
    "Censored",
    "Cure",
    "CustomFamily",
    "ExponentiatedWeibull",
    "Fit",
    "FitWarning",
    "Fits",
    "GeneralizedExtremeValue",
    "GeneralizedF",
    "GeneralizedGamma",
    "GeneralizedPareto",
    "Gompertz",
    "LifeTable",
    "Model",
    "Peaks",
    "PowerGeneralizedWeibull",
    "ProportionalHazards",
    "RoystonParmar",
    "Spline",
    "StacyGamma",
    "Truncated",
    "block_maxima",
    "compare",
    "conversions",
    "datasets",
    "expweibull",
    "fit",
    "fit_bayes",
    "fit_many",
    "genf",
    "gengamma",
    "gev",
    "gompertz",
    "gpd",
    "kaplan_meier",
    "lr_test",
    "pgw",
    "plots",
    "read_table",
    "spline",
    "stacy",
]

_SUBMODULES = (
    "conversions",
    "datasets",
    "expweibull",
    "gompertz",
    "gpd",
    "pgw",
    "spline",
    "genf",
    "gengamma",
    "gev",
    "plots",
    "stacy",
)
_HOMES = {
    "distributions": (
        "Censored",
        "Cure",
        "ExponentiatedWeibull",
        "GeneralizedExtremeValue",
        "GeneralizedF",
        "GeneralizedGamma",
        "GeneralizedPareto",
        "Gompertz",
        "PowerGeneralizedWeibull",
        "ProportionalHazards",
        "RoystonParmar",
        "StacyGamma",
        "Truncated",
    ),
    "life_tables": ("LifeTable",),
    "maxima": ("block_maxima",),
    "regression": (
        "CustomFamily",
        "Fit",
        "FitWarning",
        "Fits",
        "Peaks",
        "Spline",
        "compare",
        "fit",
        "fit_many",
        "kaplan_meier",
        "lr_test",
    ),
    "regression.results._bayes_fit": ("BayesFit",),
    "regression._fit_bayes": ("fit_bayes",),
    "regression.pure._model": ("Model",),
    "tables": ("read_table",),
}


def _load(module: str) -> Any:
    with _uncollected():
        return import_module(f"ggjax.{module}")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return _load(name)
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_load(home), name)
            return globals()[name]
    raise AttributeError(f"module 'ggjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
