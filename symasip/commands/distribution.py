"""The `distribution` function."""

from symasip.language.reading import Value
from symasip.models.clocks import as_distribution, read_clock
from symasip.models.distributions import Distribution


def distribution(text: Value) -> Distribution:
    """Return the distribution that a model file would call `text`. A bare rate is exponential.

    >>> law = distribution("Erlang(2, mu)")
    >>> law.mean, law.scv, law.age_moment(1)
    (2/mu, 1/2, 3/(2*mu))
    """
    law = as_distribution(read_clock(text))
    law.check()
    return law
