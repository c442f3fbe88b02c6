"""Which options go together. One that would do nothing is refused, by name."""

import click
from click.core import ParameterSource

_ASKED = "--times, --probs, --periods, --predict"
_PEAKS, _SPLINE = "--family peaks", "--family spline"
_TERM = "a group term such as (1 | centre)"
# Each of the options on the left needs one of those on the right.
_NEEDS = (
    ("--draws, --warmup, --chains, --target-accept, --prior, --frailty", "--bayes"),
    ("--start-month, --min-coverage", "--block"),
    ("--date", f"--block, {_PEAKS}"),
    ("--block", "--date"),
    ("--knots, --knot-times, --scale", _SPLINE),
    ("--threshold, --per-year, --years, --run, --panels mean-excess, --panels stability", _PEAKS),
    (_PEAKS, "--threshold"),
    (_PEAKS, "--per-year, --years"),
    ("--acceleration", "--effect ph"),
    ("--cure-model", "--cure"),
    ("--match, --background-sheet, --all-cause", "--background"),
    ("--time-unit", "--background, --discount"),
    ("--discount", "--predict rmst, --predict mean"),
    ("--marginal, --group-effects, --panels groups", f"--frailty, {_TERM}"),
    ("--quadrature", _TERM),
    ("--given, --interval", _ASKED),
    ("--at, --newdata, --marginal", f"{_ASKED}, --transitions"),
    ("--all-cause, --by", f"{_ASKED}, --transitions, --plot"),
    ("--ratio, --wane", "--versus"),
    ("--ratio", _ASKED),
    ("--versus", "--at, --newdata"),
    ("--versus", f"{_ASKED}, --wane"),
    ("--cycle, --transition-draws", "--transitions"),
    ("--transitions", "--cycle"),
    ("--transitions", "--horizon"),
    ("--horizon", "--plot, --transitions"),
    ("--panels", "--plot"),
)
# None of those on the left goes with any on the right.
_CLASHES = (
    ("--robust, --cluster, --interval delta, --interval profile", "--bayes"),
    ("--robust, --cluster, --frailty", "--external"),
    ("--method, --each, --quadrature", "--bayes"),
    ("--each", "--by, --versus, --transitions, --coefficients, --plot"),
    ("--at", "--newdata"),
    ("--knots", "--knot-times"),
    ("--block", _PEAKS),
    ("--per-year", "--years"),
)


def check(context: click.Context) -> None:
    typed = _typed(context)
    offered = {name for each in context.command.params for name in each.opts}
    for options, wanted in _NEEDS:
        choices = [
            each for each in wanted.split(", ") if each == _TERM or each.split()[0] in offered
        ]
        for name in options.split(", "):
            if name in typed and typed.isdisjoint(choices):
                either = " or ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))
                raise click.UsageError(f"{name} needs {either}.")
    for options, rivals in _CLASHES:
        for name in options.split(", "):
            for rival in rivals.split(", "):
                if {name, rival} <= typed:
                    raise click.UsageError(f"{name} does not go with {rival}.")


def _typed(context: click.Context) -> set[str]:
    """The options on the command line, alone and with each of their values."""
    typed = set()
    for option in context.command.params:
        name, flag = option.name or "", option.opts[0]
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            values = context.params[name]
            words = values if isinstance(values, list) else [values]
            typed |= {flag, *(f"{flag} {word}" for word in words if isinstance(word, str))}
    formulas = (context.params[name] for name in ("formula", "ancillary", "cure", "acceleration"))
    # A logical 'or' passes too, and the library then refuses the option.
    return typed | {_TERM for each in formulas if "|" in str(each)}
