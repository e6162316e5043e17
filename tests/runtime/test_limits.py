"""The time limit stops the work, and only the work."""

import gc
import time

import pytest
from flint import arb

from symasip.algebra.certified import quadrature
from symasip.runtime.errors import LimitError
from symasip.runtime.limits import time_limit


def spin(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        pass


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_limit_that_expires_inside_a_finaliser_still_stops_the_work():
    class Slow:
        def __del__(self):
            spin(30)

    with pytest.raises(LimitError, match="the work"), time_limit(0.2, "the work"):
        Slow()
        gc.collect()
        spin(30)


def test_limits_nest_and_end_with_their_block():
    with time_limit(60, "the outer work"):
        with pytest.raises(LimitError, match="the inner work"), time_limit(0.01, "the inner work"):
            spin(30)
        spin(0.7)
    with pytest.raises(LimitError, match="the outer work"), time_limit(0.05, "the outer work"):  # noqa: SIM117
        with time_limit(60, "the inner work"):
            spin(30)


def test_an_error_in_an_integrand_comes_through_the_certified_rule():
    def integrand(t, analytic):
        raise LimitError("out of time")

    with pytest.raises(LimitError, match="out of time"):
        quadrature._by_arb(integrand, arb(1), 30, arb(0), 1000)
