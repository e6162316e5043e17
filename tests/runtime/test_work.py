"""A limit on work stops at the same place on any machine, and native calls do not hold up a limit on time."""

import sys
import threading
import time

import pytest
import sympy as sp

from symasip.runtime.errors import LimitError
from symasip.runtime.limits import time_limit, work_limit
from symasip.runtime.threads import interruptibly
from symasip.runtime.work import spend


def rounds_within(steps, action):
    done = 0
    with pytest.raises(LimitError, match="the trial"), work_limit(steps, "the trial"):
        while True:
            action(done)
            done += 1
    return done


def test_a_slow_machine_gets_as_far_as_a_fast_one():
    assert rounds_within(60, lambda k: time.sleep(0.002)) == rounds_within(60, lambda k: None) > 40


def test_what_sympy_remembers_does_not_take_the_work_further():
    x = sp.Symbol("x")
    rounds = [rounds_within(100_000, lambda k: sp.expand((x + k) ** 3)) for _ in range(3)]
    assert max(rounds) - min(rounds) <= 1


def test_native_work_is_counted_when_it_reports_itself():
    assert rounds_within(10_500, lambda k: spend(1_000)) == 10


def test_limits_on_work_nest_and_give_the_tracer_back():
    def tracer(frame, event, argument):
        return None

    before = sys.gettrace()
    sys.settrace(tracer)
    try:
        assert rounds_within(5_000, lambda k: rounds_within(1_000, lambda k: None)) in (3, 4)
        assert sys.gettrace() is tracer
    finally:
        sys.settrace(before)


def test_an_import_is_not_counted(monkeypatch, tmp_path):
    (tmp_path / "costly_module.py").write_text("total = sum((lambda: 1)() for _ in range(5000))")
    monkeypatch.syspath_prepend(tmp_path)
    with work_limit(100, "the trial"):
        import costly_module
    assert costly_module.total == 5000


def test_the_time_limit_does_not_wait_for_a_native_call():
    blocked = threading.Lock()
    with blocked, pytest.raises(LimitError, match="the work"), time_limit(0.05, "the work"):
        interruptibly(blocked.acquire)
    assert interruptibly(divmod, 7, 2) == (3, 1)
    with pytest.raises(ZeroDivisionError):
        interruptibly(divmod, 7, 0)
