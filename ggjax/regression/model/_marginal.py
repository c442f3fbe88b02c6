"""A model with its group effects integrated out, as the search for a maximum sees it."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ggjax.regression.model._spec import Spec, block_diagonal
from ggjax.regression.model._terms import Predictor


@dataclass(eq=False)
class MarginalSpec(Spec):
    """The group terms' entries are further coefficients, after those of every parameter.

    Attributes:
        nodes: Of the quadrature, in each dimension. 1 is Laplace's method.
        hurried: Whether a Hessian that is dear need only be good enough to climb by.
    """

    nodes: int = 1
    hurried: bool = True

    @classmethod
    def of(cls, spec: Spec, nodes: int) -> "MarginalSpec":
        own = {
            each.name: getattr(spec, each.name) for each in dataclasses.fields(Spec) if each.init
        }
        own["fixed"] = np.append(spec.fixed, np.full(len(spec.spread_names), np.nan))
        own["mesh"] = None
        marginal = cls(**own, nodes=nodes)
        marginal.matrices, marginal.members = spec.matrices, spec.members
        marginal.observations = spec.observations
        return marginal

    @cached_property
    def names(self) -> list[str]:
        return super().names + [name for term in self.groups for name in term.entry_names]

    @cached_property
    def whitening(self) -> np.ndarray:
        return block_diagonal([super().whitening, np.eye(len(self.spread_names))])

    @cached_property
    def entry_slices(self) -> list[slice]:
        """Each group term's place among the coefficients."""
        count = self.slices[-1].stop
        return [slice(count + part.start, count + part.stop) for part in self.spread_slices]

    @property
    def diagonal(self) -> np.ndarray:
        """Which coefficients lie on the diagonal of an L, and so may be taken to be positive."""
        own = [np.equal(*term.places) for term in self.groups]
        return np.concatenate([np.zeros(self.slices[-1].stop, bool), *own])

    @property
    def predictors_of_observations(self) -> list[Predictor]:
        """Without the group terms, which the integral adds."""
        return self.predictors(self.observations.matrices)

    def of_parameters(self, parameters: list[int]) -> np.ndarray:
        kept = super().of_parameters(parameters)
        for term, part in zip(self.groups, self.entry_slices, strict=True):
            kept[part] = self.position_of(term) in parameters
        return kept
