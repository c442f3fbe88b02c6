"""How a model is to be estimated, and whether it can be."""

from typing import Any, NamedTuple

from ggjax.regression.design._messages import unknown
from ggjax.regression.design._response import ResponseFormula
from ggjax.regression.estimation._identification import refuse_unidentified
from ggjax.regression.estimation._l_moments import l_moment_estimates, refuse_unsuited
from ggjax.regression.estimation._sandwich import sandwich_root
from ggjax.regression.estimation._search import find_maximum
from ggjax.regression.estimation.groups._estimate import check_quadrature, marginal_estimates
from ggjax.regression.model._build import Wanted, build_spec
from ggjax.regression.model._devices import own_settings
from ggjax.regression.model._exceedances import Sandwich
from ggjax.regression.model._families import declared
from ggjax.regression.model._family import Unsuited
from ggjax.regression.model._spec import Spec

METHODS = ("mle", "lmoments")


class Method(NamedTuple):
    """The arguments of `fit` that do not change the model. `cluster` is a column's name."""

    name: str = "mle"
    robust: bool = False
    cluster: Any = None
    mesh: Any = None
    quadrature: int | None = None

    def check(self, wanted: Wanted) -> None:
        """Refuse the arguments that do not go together."""
        if not isinstance(self.name, str) or self.name not in METHODS:
            raise unknown("method", self.name, METHODS)
        check_quadrature(self.quadrature)
        if wanted.external is not None and (self.robust or self.cluster is not None):
            raise ValueError(
                "robust= and cluster= do not go with external=, whose people are not rows"
            )
        if self.name == "mle":
            return
        if (family := declared(wanted.family)).search.l_moments is None:
            raise Unsuited(
                "method='lmoments' is for the families 'gev', 'gumbel' and ggjax.Peaks, not "
                f"{family.name!r}"
            )
        options = {"weights": wanted.weights, "fixed": wanted.fixed or None, "mesh": self.mesh}
        options |= {"robust": self.robust or None, "cluster": self.cluster}
        for name in (name for name, value in options.items() if value is not None):
            advice = "; for xi = 0, use family='gumbel'" * (name == "fixed")
            raise ValueError(f"{name}= does not go with method='lmoments'{advice}")

    def spec(self, wanted: Wanted, data: Any) -> Spec:
        spec = build_spec(wanted, data, self.columns, self.mesh, sandwich=self.sandwich)
        if spec.groups:
            self._refuse_with_groups()
        elif self.quadrature is not None:
            raise ValueError("quadrature= needs a group term in a formula, such as (1 | centre)")
        if self.name == "lmoments":
            refuse_unsuited(spec)
        return spec

    def _refuse_with_groups(self) -> None:
        if self.sandwich is not None:
            raise ValueError(
                "robust= and cluster= do not go with a group term, which models the dependence "
                "that they allow for; keep one or the other"
            )
        if self.name == "lmoments":
            raise ValueError("method='lmoments' does not go with a group term")

    @property
    def columns(self) -> list[str]:
        return [] if self.cluster is None else [self.cluster]

    @property
    def sandwich(self) -> Sandwich | None:
        return Sandwich(self.cluster) if self.robust or self.cluster is not None else None

    def estimate(self, spec: Spec) -> dict[str, Any]:
        """The state of a `Fit`."""
        if self.name == "lmoments":
            coefficients, root, notes = l_moment_estimates(spec)
            state = {"coefficients": coefficients, "root": root, "loglik": float("nan")}
            state |= {"converged": True, "message": "Fitted by L-moments.", "notes": notes}
            state |= {"errors": "the parametric bootstrap", "robust": False}
            return state | {"method": self.name}
        _refuse_eventless(spec)
        with own_settings():
            refuse_unidentified(spec)
        if spec.groups:
            errors = "the Hessian of the marginal likelihood"
            return marginal_estimates(spec, self.quadrature) | {"errors": errors, "robust": False}
        maximum = find_maximum(spec)
        robust = self.sandwich is not None
        state = maximum._asdict() | {"errors": "the exact Hessian", "robust": robust}
        if robust:
            labels = None if self.cluster is None else spec.data[self.cluster]
            state["root"], state["errors"] = sandwich_root(spec, maximum, labels)
        return state


def _refuse_eventless(spec: Spec) -> None:
    observed = spec.observations
    if not spec.processes.total(observed.weights @ ~observed.response.right_censored):
        roles = ResponseFormula.of(spec.formula, spec.data).roles
        source = next(roles[role] for role in ("event", "upper", "time") if role in roles)
        raise ValueError(
            f"there are no events: {source.text!r} marks every row as censored, so no maximum "
            "can be found. fit_bayes takes such data, with priors"
        )
