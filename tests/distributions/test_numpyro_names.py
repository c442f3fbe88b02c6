"""Each of NumPyro's private names that `_numpyro.py` uses. A failure here says which has moved."""

import re
import sys
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions import batch_util
from numpyro.infer import util

from ggjax import GeneralizedExtremeValue
from ggjax.distributions import _numpyro


def test_batch_shape_and_event_shape_are_read_from_their_private_fields():
    law = _numpyro.reshaped(dist.Normal(), (2,), (3,))
    assert (law.batch_shape, law.event_shape) == ((2,), (3,))


def test_masked_distribution_keeps_its_mask_in_a_private_field():
    assert _numpyro.mask_of(dist.Normal().mask(False)) is False


def test_validate_args_is_kept_in_a_private_field():
    for flag in (True, False):
        assert _numpyro.validates(dist.Normal(validate_args=flag)) is flag


def test_validate_sample_warns_and_is_called_when_there_is_no_starting_point():
    with pytest.warns(UserWarning, match="Out-of-support"):
        _numpyro.warn_outside_support(dist.Exponential(), np.float64(-1))
    assert "_validate_sample" in util.initialize_model.__code__.co_names


def test_coercions_intercept_the_construction_of_our_laws_alone():
    ours = dist.Independent(GeneralizedExtremeValue(np.zeros(2), 1.0, 0.1), 1)
    assert isinstance(ours.support, dist.constraints.interval)
    assert type(dist.Independent(dist.Normal(np.zeros(2)), 1)) is dist.Independent


def test_stacking_is_taught_by_class():
    class Stackable(dist.Normal):
        pass

    stacked = jax.eval_shape(jax.vmap(dist.Normal), np.zeros(3))
    assert (stacked.batch_shape, _numpyro.after_stacking(stacked).batch_shape) == ((), (3,))
    _numpyro.teach_stacking(Stackable, lambda law, **axes: axes, lambda law: "mended")
    assert batch_util.vmap_over(Stackable(), loc=0) == {"loc": 0}
    assert _numpyro.after_stacking(Stackable()) == "mended"


def test_the_other_modules_import_only_what_numpyro_exports():
    imported = set()
    for path in set(Path(_numpyro.__file__).parent.glob("*.py")) - {Path(_numpyro.__file__)}:
        text = path.read_text(encoding="utf-8")
        for module, names in re.findall(r"from (numpyro\S*) import (\([^)]*\)|.*)", text):
            imported |= {(module, name) for name in re.findall(r"\w+", names)}
        imported |= {("numpyro.distributions", name) for name in re.findall(r"\bdist\.(\w+)", text)}
    assert len(imported) > 20
    assert not [
        pair for pair in imported if pair[1] not in getattr(sys.modules[pair[0]], "__all__", ())
    ]
