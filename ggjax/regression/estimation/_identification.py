"""Refusing, before a fit, a hazard structure that no data could determine."""

import numpy as np

from ggjax.regression.estimation._maximum import loosest_names
from ggjax.regression.estimation._shape_profile import widened
from ggjax.regression.estimation._surface import Surface
from ggjax.regression.model._coordinates import twinned
from ggjax.regression.model._family import Unsuited
from ggjax.regression.model._spec import Spec


def refuse_unidentified(spec: Spec) -> None:
    """Where two coefficients do one job, their scores are collinear at every point.

    That holds for a Weibull with a covariate in both the hazard ratio and the acceleration, and
    for whatever fixed values reduce to it. Call it under `own_settings`.
    """
    structure = spec.family.structure
    baseline = spec.designs[: len(spec.family.base.parameters)]
    if not structure.accelerated and (not structure.proportional or baseline[0].constant):
        return
    spec = twinned(spec, groups=()) if spec.groups else spec
    surface = Surface(spec, spec.family.search.start(spec))
    # Away from the start, which may be a special case such as the Weibull.
    point = widened(surface, 0.1 * np.cos(np.arange(1, surface.size + 1) ** 2))
    if point.value == -np.inf or spec.counts.rows <= surface.size:
        return
    own = np.linalg.qr(surface.scores(point.z), mode="r")
    _, sizes, directions = np.linalg.svd(np.vstack(spec.processes.gather(own)))
    if len(sizes) and sizes[-1] < 1e-11 * sizes[0]:
        raise Unsuited(
            f"the model is not identified: in this family {loosest_names(surface, directions[-1])} "
            "can change with no change in any hazard. A Weibull's acceleration, for one, is also a "
            "hazard ratio; drop the covariate from one formula, or use a family such as 'pgw'"
        )
