"""The `fit` function."""

from collections.abc import Iterable, Sequence

from symasip.language.reading import Value, read_parameter_formula
from symasip.models.distributions import Distribution
from symasip.models.fitting import of_three_moments, sample_moments, with_short_decimals
from symasip.models.phase_types import Fit
from symasip.runtime.errors import InputError, LimitError


def fit(moments: Sequence[Value] | None = None, *, sample: Iterable[float] | None = None) -> Distribution:
    """Return a phase-type distribution with the first two or three `moments`, or with those of a `sample` of times.

    Three moments give a mixture of two Erlang laws of one order, the lowest possible. A sample is
    matched in three moments if that takes at most 50 stages, and else in two.

    >>> fit([1, 3])
    Fit(1, 2)
    >>> fit([1, 3, 18]).moment(3)
    18
    """
    if (moments is None) == (sample is None):
        raise InputError("give either the moments or a sample")
    given = [read_parameter_formula(m) for m in moments or ()] if sample is None else sample_moments(sample)
    if len(given) not in (2, 3):
        raise InputError(f"give two or three moments, and not {len(given)}")
    two = Fit(given[0], given[1] / given[0] ** 2 - 1) if given[0] != 0 else Fit(*given[:2])
    two.check()
    if len(given) == 2:
        return two
    try:
        law = of_three_moments(*given)
        return law if sample is None else with_short_decimals(law)
    except (InputError, LimitError):
        if moments is None:
            return two
        raise
