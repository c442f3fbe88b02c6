"""The library's messages name its arguments. At the command line they must name the options."""

import re

_WHOLE = {
    "all_cause=True": "--all-cause",
    "marginal=True": "--marginal",
    "background=ggjax.LifeTable(...)": "a life table as --background",
    "a ggjax.LifeTable": "a life table",
    "ggjax.Peaks(threshold=..., per_year=...)": "'peaks'",
    "ggjax.Spline(knots=2)": "'spline'",
    "in ggjax.CustomFamily": "in Python's ggjax.CustomFamily",
    "ggjax.Peaks": "peaks",
    " (see .converged and .message)": " (the JSON or a workbook says why)",
    " (see .notes)": "",
    "priors=": "--prior",
    "fixed=": "--fix",
    "fit_bayes": "--bayes",
    "by fit_many": "with --each",
}
_ARGUMENTS = (
    "effect|acceleration|cure|cure_model|background|external|discount|time_unit|wane|given|run|"
    "weights|robust|cluster|frailty|interval|method|family|per_year|years|date|quadrature"
)
_ARGUMENT = re.compile(rf"(?<![\w'\"`-])({_ARGUMENTS})=(?:'([^']*)'|(?![^\s,.;:)]))")
_WITH_NUMBER = re.compile(r"(?<![\w'\"`-])(per_year|years|quadrature)=(?=\d)")
_ONE_FIXED = re.compile(r"fixed=\{'([\w:]+)': (-?[\d.]+)\}")


def in_flags(message: str) -> str:
    message = _ONE_FIXED.sub(r"--fix \1=\2", message)
    for argument, flag in _WHOLE.items():
        message = message.replace(argument, flag)
    message = _WITH_NUMBER.sub(r"\1= ", message)
    return _ARGUMENT.sub(_as_flag, message)


def _as_flag(found: re.Match[str]) -> str:
    flag, value = "--" + found[1].replace("_", "-"), found[2]
    if value is None:
        return flag
    return f"{flag} {value}" if value.isalnum() else f'{flag} "{value}"'
