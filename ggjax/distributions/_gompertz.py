"""The Gompertz law for NumPyro."""

# ruff: noqa: RUF012  (NumPyro declares its class attributes this way)

from typing import Self

from numpyro.distributions import constraints

from ggjax.distributions._base import LifetimeLaw
from ggjax.distributions._log_time import OfLogTime, gompertz_form
from ggjax.families import conversions, gompertz
from ggjax.families.calling._arrays import Numbers


class Gompertz(LifetimeLaw):
    """The law with the hazard rate·exp(growth·t).

    Below growth = 0 the share exp(rate/growth) never fails, and their draws are inf. NumPyro's
    `Gompertz(concentration, rate)` is our `Gompertz(concentration * rate, rate)`.

    Args:
        rate: The hazard at time 0, positive.
        growth: The hazard's rate of growth, any real number. 0 gives the exponential law.
        validate_args: Whether to check the parameters where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    arg_constraints = {"rate": constraints.positive, "growth": constraints.real}
    reparametrized_params = ["rate", "growth"]
    _functions = gompertz
    rate: Numbers
    growth: Numbers

    def __init__(
        self, rate: Numbers, growth: Numbers, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(rate, growth, validate_args=validate_args)

    def _form(self) -> OfLogTime:
        return gompertz_form(*self._parameters())

    @classmethod
    def from_flexsurv(cls, shape: Numbers, rate: Numbers) -> Self:
        """From flexsurv's `gompertz`, whose shape is our growth and comes first."""
        return cls._converted(conversions.gompertz_from_flexsurv, shape, rate)

    @classmethod
    def from_scipy(cls, c: Numbers, scale: Numbers = 1.0) -> Self:
        """From `scipy.stats.gompertz(c, scale=scale)`."""
        return cls._converted(conversions.gompertz_from_scipy, c, scale)
