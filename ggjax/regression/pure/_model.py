"""The public model."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array
from jax.sharding import get_abstract_mesh
from numpyro.distributions import Distribution

from ggjax import _jax
from ggjax.regression.bayes._priors import Priors, make_priors
from ggjax.regression.design._messages import counted, listed
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._table import as_table, with_column
from ggjax.regression.estimation._method import Method
from ggjax.regression.model._build import TABLE_WORK, Wanted, build_spec
from ggjax.regression.model._coordinates import twinned
from ggjax.regression.model._devices import chosen_mesh, default_device, own_settings
from ggjax.regression.model._placing import spread_rows
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._request import (
    POINTS,
    Request,
    check_all_cause,
    check_mean,
    read_decay,
)
from ggjax.regression.pure import _functions, _sites
from ggjax.regression.pure._arrays import Arrays, Form, for_other_rows, halves_of
from ggjax.regression.pure._group_sites import sample_effects


@jax.tree_util.register_pytree_node_class
class Model:
    """A regression as a pytree, with pure functions of its coefficients.

    They work under `jit`, `vmap`, `grad` and `hessian`, with the model closed over or passed as an
    argument. `b` is a vector in the order of `names` and in the units of `fit.coefficients`, and
    results have its float type. A coefficient that is `fixed` keeps its value whatever `b` holds.
    With group terms `b` ends in the groups' effects, and every function is conditional on them.

    `offsets` adds terms of your own to the linear predictors, as in `{"mu": one value a row}`.

    A formula is code: it can call any Python function, so never use one that you do not trust.

    Args:
        formula: As in `fit`, and so are the arguments not listed here.
        robust: With `cluster`, `method` and `quadrature`, it says how to estimate, and changes no
            likelihood.
        priors: As in `fit_bayes`, for `numpyro`.
        frailty: As in `fit_bayes`.
        mesh: Spread the likelihood's rows over these devices, which belong to this process.
    """

    __module__ = "ggjax"

    def __init__(
        self,
        formula: str,
        data: Any,
        family: Any = "gengamma",
        *,
        ancillary: Mapping[str, str] | None = None,
        weights: Any = None,
        fixed: Mapping[str, float] | None = None,
        effect: str | None = None,
        acceleration: str | None = None,
        cure: str | None = None,
        cure_model: str | None = None,
        background: Any = None,
        external: Any = None,
        robust: bool = False,
        cluster: Any = None,
        method: str = "mle",
        quadrature: int | None = None,
        priors: Mapping[str, Any] | None = None,
        frailty: Any = None,
        mesh: jax.sharding.Mesh | None = None,
    ) -> None:
        wanted = Wanted.among(locals())
        if Processes.of(chosen_mesh(mesh)).several:
            raise ValueError("mesh= must hold this process's devices; give each process a Model")
        data, cluster = with_column(as_table(data), "cluster", cluster)
        how = Method(method, robust, cluster, quadrature=quadrature)
        how.check(wanted)
        spec = build_spec(wanted, data, how.columns, sandwich=how.sandwich, frailty=frailty)
        self._hold(*_halves(spec, priors, mesh))

    @classmethod
    def _of(cls, spec: Spec, priors: Priors | None = None) -> "Model":
        return object.__new__(cls)._hold(*_halves(twinned(spec, processes=Processes()), priors))

    def _hold(self, form: Form, arrays: Arrays, on_host: bool = True) -> "Model":
        self._form, self._held, self._on_host = form, arrays, on_host
        self._placed: tuple[Any, Arrays] | None = None
        return self

    @property
    def _arrays(self) -> Arrays:
        """Sent once, in the precision that is in force, so that float64 may be turned on later."""
        if not self._on_host:
            return self._held
        setting = _jax.x64_enabled(), default_device(), get_abstract_mesh()
        if (placed := self._placed) is None or placed[0] != setting:
            with _jax.outside_traces():
                placed = self._placed = setting, _sent(self._held, self._form.mesh)
        return placed[1]

    def tree_flatten(self) -> tuple[tuple[Arrays], Form]:
        return (self._arrays,), self._form

    @classmethod
    def tree_unflatten(cls, form: Form, children: tuple[Arrays]) -> "Model":
        return object.__new__(cls)._hold(form, children[0], on_host=False)

    @property
    def names(self) -> list[str]:
        """The labels of the coefficients, and then of any groups' effects, as `mu:age|g[3]`."""
        spec = self._form.spec
        return spec.names + spec.effect_names

    @property
    def free(self) -> np.ndarray:
        """Which of them are not `fixed`."""
        free = self._form.spec.free
        return np.append(free, np.ones(len(self.names) - len(free), bool))

    @property
    def start(self) -> Array:
        """A point from which to search or sample, at which every row has a likelihood."""
        return self._arrays.start  # type: ignore[no-any-return]

    def loglik(self, b: Any, *, offsets: Mapping[str, Any] | None = None) -> Array:
        """The log-likelihood on the time scale, as `Fit.loglik` gives it.

        With delayed entry, a background or external counts, a spline that falls would gain from
        that, and has -inf.
        """
        self._needs_response()
        return _functions.loglik(self._form, *self._arguments(b, offsets))

    def pointwise(self, b: Any, *, offsets: Mapping[str, Any] | None = None) -> Array:
        """Each row's share of `loglik`, weighted; then that of each line of `external` counts."""
        self._needs_response()
        return _functions.pointwise(self._form, *self._arguments(b, offsets))

    def law(self, b: Any, *, offsets: Mapping[str, Any] | None = None) -> Distribution:
        """The NumPyro distribution of the rows' responses, before any censoring or truncation.

        With a background it is the law of the excess hazard. It has `log_sf`, `hazard` and the
        rest, and may be wrapped in `Censored` or `Truncated`.
        """
        form, arguments = self._form, self._arguments(b, offsets)
        etas = _functions.linear_predictors(form, *arguments)
        return _functions.law_of(form, arguments[0], etas, (form.rows,))

    def with_data(self, rows: Any, *, weights: Any = None) -> "Model":
        """The same model, with its levels, knots and priors, of other rows. None is dropped.

        Args:
            rows: A table, or a dict of values. Only `loglik` and `pointwise` need their response.
                A row that names no group has none of that grouping's effects.
            weights: A column's name, or one value a row. By default the fitted column, if the rows
                have it, and otherwise 1.
        """
        rows, weights = with_column(as_table(rows), "weights", weights)
        if len(rows) == 0:
            raise ValueError("the new data have no rows")
        with TABLE_WORK:
            halves = for_other_rows(self._form, self._held, rows, weights)
        return object.__new__(Model)._hold(*halves)

    def predict(
        self,
        b: Any,
        what: str = "survival",
        *,
        times: Any = None,
        probs: Any = None,
        periods: Any = None,
        all_cause: bool = False,
        discount: float | None = None,
        time_unit: str | None = None,
        offsets: Mapping[str, Any] | None = None,
    ) -> Array:
        """The estimates of `Fit.predict`, which describes the arguments, as (rows, points).

        The points may be traced. One that is out of range then gives NaN.
        """
        form, offered = self._form, {"times": times, "probs": probs, "periods": periods}
        spec, traced = form.spec, {k: v for k, v in offered.items() if _has_tracers(v)}
        # A traced point has a stand-in while the request is checked.
        stand_ins = {name: 0.5 if name == "probs" else np.inf for name in traced}
        points: Any = Request.checked(spec, what, **offered | stand_ins).points
        endless = what == "rmst" and not traced and bool(np.isinf(points).any())
        if traced and (points := jnp.atleast_1d(jnp.asarray(traced[str(POINTS[what])]))).ndim > 1:
            raise ValueError(f"{POINTS[what]} must be a number or a flat list of some")
        check_mean(spec, what, None, discount)
        decay = read_decay(spec, what, discount, time_unit)
        if all_cause:
            check_all_cause(spec, what)
        if all_cause and form.no_people:
            raise ValueError(f"all_cause=True needs the life table's columns: {form.no_people}")
        asked = _functions.Quantity(what, bool(all_cause), endless)
        rest = points, np.float64(decay) if decay else None
        return _functions.predict(form, asked, *self._arguments(b, offsets, counts=False), *rest)

    def numpyro(
        self,
        likelihood: bool = True,
        *,
        centred: bool = False,
        offsets: Mapping[str, Any] | None = None,
    ) -> Array:
        """An ordinary NumPyro model with `fit_bayes`' priors, which returns `b`.

        Its sampled sites are named as the rows of `summary`. Each effect of a group term adds a
        vector over the groups, such as "mu:age|centre" or "frailty". The observed site is
        "response", and external counts are the factor "external".
        Rows that have no response draw one.

        Args:
            likelihood: If false, it is the prior alone.
            centred: Sample an intercept at the covariates' means, and a spline by its orthogonal
                parts, at sites that end in " (centred)". SVI needs that, and NUTS is quicker. Those
                coefficients are then deterministic, so give draws to the model that is not centred.
        """
        form, arrays = self._form, self._arrays
        b = _sites.sample_coefficients(form, arrays, centred)
        b = jnp.concatenate([b, *sample_effects(form, arrays.priors, centred)])
        if not likelihood:
            return b
        law, value = self.law(b, offsets=offsets), None
        if arrays.observed is not None:
            shares, value = self._shares(b, offsets), arrays.observed.lower
            law = _sites.Response(law, arrays.observed, shares[: form.rows])
            if len(shares) > form.rows:
                numpyro.factor("external", shares[form.rows :])
        elif not form.unobserved:
            self._needs_response()
        with numpyro.plate("rows", form.rows):
            numpyro.sample("response", law, obs=value)
        return b

    def _shares(self, b: Array, offsets: Mapping[str, Any] | None = None) -> Array:
        """`pointwise`, under the prior's rule that no spline falls."""
        self._needs_response()
        form = dataclasses.replace(self._form, rising=True)
        return _functions.pointwise(form, *self._arguments(b, offsets))

    def _as_fitted(self, likelihood: bool = True, *, centred: bool = False) -> dict[str, Any]:
        """`BayesFit.numpyro_model`."""
        b = self.numpyro(likelihood=False, centred=centred)
        if likelihood:
            numpyro.factor("loglik", self._shares(b).sum())
        etas = _functions.linear_predictors(self._form, *self._arguments(b, None))
        return self._form.spec.family.values(etas, jnp)

    def _needs_response(self) -> None:
        if self._form.no_response:
            raise ValueError(f"these rows have no likelihood: {self._form.no_response}")

    def _arguments(self, b: Any, offsets: Any, counts: bool = True) -> tuple[Any, ...]:
        spec = self._form.spec
        count = len(spec.names) + sum(term.size for term in spec.groups)
        if isinstance(b, pd.Series) and b.index.inferred_type == "string":
            if lacking := [name for name in self.names if name not in b.index]:
                raise ValueError(f"b is labelled {listed(b.index)}, and lacks {listed(lacking)}")
            b = b[self.names]
        b = jnp.asarray(b.to_numpy() if isinstance(b, pd.Series) else b)
        if b.shape != (count,):
            raise ValueError(
                f"b must hold {counted(count, 'value')}, for {listed(self.names)}, but has the "
                f"shape {b.shape}; for many draws, use jax.vmap"
            )
        if offsets and counts and spec.external is not None:
            raise ValueError("offsets= does not go with external=, whose people are not rows")
        by_place = dict(self._offset(*pair) for pair in (offsets or {}).items())
        return self._arrays, b.astype(jnp.result_type(b, float)), by_place

    def _offset(self, label: str, values: Any) -> tuple[int, Array]:
        family, rows = self._form.spec.family, self._form.rows
        place, values = family.position(label), jnp.asarray(values, float)
        if label != (own := family.parameters[place].label):
            raise ValueError(f"an offset is added to {own}, so write {own!r}, not {label!r}")
        if values.shape not in ((), (rows,)):
            raise ValueError(
                f"the offset of {label} must hold one value for each of the {rows:,} rows, but has "
                f"the shape {values.shape}"
            )
        return place, jnp.broadcast_to(values, rows)

    def __repr__(self) -> str:
        spec = self._form.spec
        sizes = counted(self._form.rows, "row"), counted(len(self.names), "coefficient")
        return f"{spec.family.title} model: {spec.formula} ({', '.join(sizes)})"

    def __copy__(self, memo: Any = None) -> "Model":
        return self

    __deepcopy__ = __copy__

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Model cannot be pickled; pickle a fit and take its .model, or the table")


def _halves(spec: Spec, priors: Any, mesh: Any = None) -> tuple[Form, Arrays]:
    with own_settings():
        start = spec.family.search.start(spec)
        priors = priors if isinstance(priors, Priors) else make_priors(spec, start, priors)
        with TABLE_WORK:
            return halves_of(spec, start, priors, mesh)


def _sent(arrays: Arrays, mesh: Any) -> Arrays:
    if mesh is not None and (observed := arrays.observed) is not None:
        own = spread_rows(observed.likelihood, mesh)
        arrays = arrays._replace(observed=observed._replace(likelihood=own))
    # `with_data` of a traced model keeps some of its tracers.
    return jax.tree.map(lambda each: each if isinstance(each, Array) else jnp.asarray(each), arrays)  # type: ignore[no-any-return]


def _has_tracers(value: Any) -> bool:
    return any(map(_jax.is_traced, jax.tree.leaves(value)))
