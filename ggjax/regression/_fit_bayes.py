"""Bayesian regression in one line."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax
from tqdm import tqdm

from ggjax.regression.bayes._mode import rough_target
from ggjax.regression.bayes._nuts import Settings, run_chains
from ggjax.regression.bayes._priors import entries_at, make_priors
from ggjax.regression.design._messages import warn
from ggjax.regression.estimation._identification import refuse_unidentified
from ggjax.regression.model._build import Wanted, build_spec
from ggjax.regression.model._devices import chosen_mesh, own_settings
from ggjax.regression.model._spec import Spec
from ggjax.regression.results._bayes_fit import BayesFit

_MOST_STEPS = 128_000_000
_MOST_EFFECTS = 500_000_000  # kept in all, at 8 bytes each
_Report = Callable[[int, int], None]


def fit_bayes(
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
    priors: Mapping[str, Any] | None = None,
    frailty: Any = None,
    draws: int = 1000,
    warmup: int = 1000,
    chains: int = 4,
    seed: int = 0,
    target_accept: float = 0.9,
    progress_bar: bool | _Report = True,
    mesh: jax.sharding.Mesh | None = None,
) -> BayesFit:
    """Fit a survival or extreme-value regression with NumPyro's NUTS, in float64.

    A formula is code: it can call any Python function, so never fit one that you do not trust.

    Args:
        formula: As in `fit`.
        data: As in `fit`.
        family: As in `fit`.
        ancillary: As in `fit`.
        weights: As in `fit`. A row of weight 2 counts as two rows.
        fixed: As in `fit`.
        effect: As in `fit`.
        acceleration: As in `fit`.
        cure: As in `fit`.
        cure_model: As in `fit`.
        background: As in `fit`.
        external: As in `fit`.
        priors: NumPyro distributions in place of the defaults, by coefficient (`"mu:age"`), for all
            of a parameter's slopes (`"mu:*"`), by parameter where it has no covariates (`"Q"`,
            `"sigma"`, `"log_sigma"`, `"shape"`), or for a group term's spread (`"mu:sd(age|g)"`,
            `"mu:cor(Intercept,age|g)"`, `"frailty_sd"`).
        frailty: Add a normal random intercept to the formula's terms for each of these groups: a
            column's name, or one label a row. It is `(1 | column)` under labels of its own.
        draws: The draws kept from each chain.
        warmup: The iterations that tune each chain first.
        chains: The number of chains. They run side by side on a CPU's cores, and are vectorised
            on an accelerator.
        seed: The seed of the chains.
        target_accept: NUTS's target acceptance rate. Raise it if there are divergences.
        progress_bar: Whether to show a bar on standard error; or a function to call with the
            iterations done in each chain and the iterations wanted.
        mesh: As in `fit`. On CPU devices the chains then run in turn.

    Returns:
        The fit. Check `converged`.

    Raises:
        ValueError: On bad input, naming the column and the rows.

    Warns:
        FitWarning: On dropped rows, divergences, a high r_hat or a low effective sample size.
    """
    wanted = Wanted.among(locals())
    settings = _checked(Settings(draws, warmup, chains, seed, target_accept))
    spec = build_spec(wanted, data, mesh=chosen_mesh(mesh), frailty=frailty)
    _refuse_too_many_effects(spec, settings)
    with own_settings():
        refuse_unidentified(spec)
        start = spec.family.search.start(spec)
        all_priors = make_priors(spec, start, priors)
        target = rough_target(spec, start, all_priors)
        with _reporter(progress_bar, settings) as report:
            samples = run_chains(target, settings, report)
    samples["entries"] = entries_at(spec, all_priors, samples.pop("scales"))
    result = BayesFit(spec, all_priors, samples, settings.warmup)
    for note in result.notes:
        warn(note)
    return result


def _checked(settings: Settings) -> Settings:
    least = {"draws": 4, "warmup": 0, "chains": 1, "seed": 0}
    for name, smallest in least.items():
        value = getattr(settings, name)
        if not isinstance(value, numbers.Integral) or int(value) < smallest:
            raise ValueError(f"{name} must be a whole number from {smallest} up, not {value!r}")
    if (total := int(settings.chains) * (int(settings.warmup) + int(settings.draws))) > _MOST_STEPS:
        raise ValueError(
            f"the chains would make {total:,} iterations in all, and the limit is {_MOST_STEPS:,}"
        )
    accept = settings.target_accept
    if not (isinstance(accept, numbers.Real) and 0 < accept < 1):
        raise ValueError(f"target_accept must lie between 0 and 1, such as 0.95, not {accept!r}")
    return Settings._make([*map(int, settings[:4]), float(accept)])


def _refuse_too_many_effects(spec: Spec, settings: Settings) -> None:
    effects, draws = sum(term.size for term in spec.groups), settings.chains * settings.draws
    if effects * draws > _MOST_EFFECTS:
        raise ValueError(
            f"{draws:,} draws of {effects:,} group effects would take {8e-9 * effects * draws:.1f} "
            f"GB, and the limit is {8e-9 * _MOST_EFFECTS:g} GB; keep at most "
            f"{_MOST_EFFECTS // effects:,} draws in all the chains, or use ggjax.fit"
        )


@contextmanager
def _reporter(progress: bool | _Report, settings: Settings) -> Iterator[_Report]:
    total = settings.warmup + settings.draws
    if callable(progress):
        progress(0, total)
        yield progress
        return
    with tqdm(total=total, desc="compiling", mininterval=0.5, disable=not progress) as bar:

        def report(done: int, _: int) -> None:
            bar.set_description("warmup" if done < settings.warmup else "sampling", refresh=False)
            bar.update(done - bar.n)

        yield report
