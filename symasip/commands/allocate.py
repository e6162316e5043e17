"""The `allocate` command."""

from collections.abc import Mapping

from symasip.commands.load import load
from symasip.families.files import ModelLike
from symasip.language.reading import Value
from symasip.models.setting import Notation, Setting
from symasip.runtime import limits
from symasip.runtime.errors import InputError, suggestion
from symasip.solvers.allocation import APPROXIMATE, EXACT, Allocation, allocator_of

_METHODS = (EXACT, APPROXIMATE)


def allocate(
    model: ModelLike,
    total: int,
    *,
    method: str | None = None,
    values: Mapping[str, Value] | None = None,
    let: Notation = (),
    digits: int = 15,
    seed: int = 0,
    time_limit: float = limits.SECONDS,
) -> Allocation:
    """Share `total` among the sites of an ASIP, at least 1 each, for the highest throughput.

    >>> allocate({"family": "asip", "arrivals": 1, "gates": [1, 1]}, 8)
    capacities 4 4
    throughput 0.875
    This is optimal.
    """
    if method not in (None, *_METHODS):
        raise InputError(f"the method of allocate is {' or '.join(_METHODS)}.{suggestion(str(method), _METHODS)}")
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"the seed must be a whole number, at least 0, not {seed!r}")
    with limits.time_limit(time_limit, "the search", "Lower the total, or raise --time-limit."):
        setting = Setting.of(load(model), values, let, digits)
        setting.check_used(())
        return allocator_of(setting.model, [total], digits).best(total, method, seed, time_limit)
