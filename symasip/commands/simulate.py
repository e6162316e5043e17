"""The `simulate` command."""

from collections.abc import Mapping
from concurrent.futures import Executor

import sympy as sp

from symasip.commands.load import load
from symasip.families.files import ModelLike
from symasip.language.reading import Value
from symasip.models.setting import Notation, Setting
from symasip.runtime.jobs import Workers
from symasip.runtime.threads import exclusive
from symasip.simulation.estimator import Estimate, estimated


def simulate(
    model: ModelLike,
    query: str | sp.Expr,
    *,
    samples: int = 100_000,
    seed: int = 0,
    values: Mapping[str, Value] | None = None,
    let: Notation = (),
    method: str | None = None,
    digits: int = 15,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Executor | None = None,
) -> Estimate:
    """Estimate a query that is a function of expectations. Every parameter needs a value.

    The result depends on `samples` and `seed`, and not on how the work is shared out. The method "walkers"
    makes exact independent draws, and is taken where it applies; "events" runs the model's rules.

    >>> result = simulate("asip:2", "E(X_2)", values={"lambda": 1, "mu_1": 2, "mu_2": 4})
    >>> abs(result.estimate - 1 / 4) < 4 * result.stderr < 0.01
    True
    """
    workers = Workers(jobs, scheduler, executor)
    with exclusive():
        setting = Setting.of(load(model), values, let, digits)
        reading = setting.read(query)
    return estimated(setting, reading.formulas[0], samples, seed, workers, method, reading.notes)
