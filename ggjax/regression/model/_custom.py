"""Users' own families, from a cumulative hazard."""

import contextlib
import copy
import math
import numbers
import pickle
from collections.abc import Callable, Mapping
from typing import Any

from ggjax.families.building._from_cumhazard import from_cumhazard
from ggjax.regression.design._messages import first_line, unknown, warn
from ggjax.regression.model._family import Family, NamedLaw, Nesting, Parameter, Prior
from ggjax.regression.model._policy import Search
from ggjax.regression.model._recording import Recording, name_of
from ggjax.regression.model._trials import Trials

_LINKS: dict[str, Any] = {"positive": "log", "real": "identity"}
_PRIOR = Prior(None, 5.0, 2.5)


class CustomFamily:
    """A family of lifetimes from its cumulative hazard. All else follows by autodiff.

    A fit keeps the function as it is at that moment, with any constants that it reads.

    Args:
        cumhazard: `cumhazard(t, **parameters)`, elementwise and written in `jax.numpy`. It is 0
            at t = 0 and increases with t.
        parameters: Each parameter's name, with "positive" or "real". A positive one is fitted on
            the log scale. The first takes the formula's terms.
        start: Values from which to search, for some or all of the parameters. The others, and any
            at which the function is NaN, are found by trial.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    def __init__(
        self,
        cumhazard: Callable[..., Any],
        parameters: Mapping[str, str],
        start: Mapping[str, float] | None = None,
    ) -> None:
        if not callable(cumhazard):
            raise TypeError(f"cumhazard must be a function, not {type(cumhazard).__name__}")
        if not (isinstance(parameters, Mapping) and parameters):
            raise TypeError("parameters must be a dict, such as {'rate': 'positive', 'b': 'real'}")
        for name, kind in parameters.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise ValueError(f"a parameter's name must be a Python name, not {name!r}")
            if not isinstance(kind, str) or kind not in _LINKS:
                raise ValueError(f"{name} must be 'positive' or 'real', not {kind!r}")
        if not isinstance(start, Mapping | None):
            raise TypeError("start must be a dict of values, such as {'rate': 0.1}")
        for name, value in (start or {}).items():
            if name not in parameters:
                raise unknown("parameter", name, parameters)
            least = 0 if parameters[name] == "positive" else -math.inf
            if not (isinstance(value, numbers.Real) and least < value < math.inf):
                raise ValueError(f"{name} must start at a {parameters[name]} number, not {value!r}")
        self._function, self._kinds, self._start = cumhazard, dict(parameters), dict(start or {})
        self._latest: CustomFamily | None = None
        # A fit holds a copy that has these, and so does not follow the function.
        self._recording: Recording | None = None
        self._declared: Family | None = None
        self._probe: Any = None

    def __repr__(self) -> str:
        return f"CustomFamily({name_of(self._function)}, {self._kinds})"

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self._function)
        except Exception as failure:
            raise pickle.PicklingError(
                f"the custom family's function {name_of(self._function)} cannot be pickled; define "
                "it with def at the top level of a module that can be imported when the fit is "
                "opened"
            ) from failure
        state = {"cumhazard": self._function, "parameters": self._kinds, "start": self._start}
        if self._recording is not None:
            state["probe"] = self._probe or self._recording.probe()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        CustomFamily.__init__(self, state["cumhazard"], state["parameters"], state["start"])
        if (probe := state.get("probe")) is None:
            return
        recording, self._probe = Recording(self._function, self._kinds), probe
        self._declare(recording)
        try:
            problem = None if recording.agrees_with(probe) else "gives other values"
        except Exception as failure:
            problem = f"fails ({first_line(failure)})"
        if problem:
            warn(
                f"the custom family's function {recording.name} has changed since this fit was "
                f"made, and now {problem}, so predictions are not those of the fitted curve; "
                "restore the function and its constants before opening the fit, or fit it again"
            )

    def __deepcopy__(self, memo: Any) -> "CustomFamily":
        return self

    @property
    def _family(self) -> Family:
        """The family of the function as it is now. While that stays the same, nothing compiles."""
        if self._declared is not None:
            return self._declared
        now, latest = Recording(self._function, self._kinds), self._latest
        digest = now.digest
        if latest is None or _digest(latest) != digest:
            function = self._function
            with contextlib.suppress(Exception):  # a pickle then holds an object's present state
                function = copy.deepcopy(function)
            latest = CustomFamily(function, self._kinds, self._start)
            latest._declare(now)
            self._latest = latest
        return latest._family

    def _declare(self, recording: Recording) -> None:
        trials = Trials(recording, self._start)
        self._recording, self._declared = (
            recording,
            Family(
                "custom",
                f"Custom ({recording.name})",
                tuple(Parameter(name, _PRIOR, _LINKS[kind]) for name, kind in self._kinds.items()),
                NamedLaw(from_cumhazard(recording), None),
                Search(trials.start, restarts=trials.restarts, units=trials.units),
                contains=_nesting,
                falling=trials.refuse_falling,
                label=recording.name if recording.name.isidentifier() else None,
                stored=self,
            ),
        )


def _digest(stored: Any) -> str | None:
    recording = getattr(stored, "_recording", None)
    return recording and recording.digest


def _nesting(own: Family, other: Family) -> Nesting | None:
    same = _digest(own.stored) == _digest(other.stored)
    return Nesting(lambda *etas: etas, lambda *etas: etas) if same else None
