"""The `equations` command."""

from collections.abc import Mapping, Sequence

from symasip.commands.load import load
from symasip.dynamics.equations import Equations, equations_of
from symasip.families.files import ModelLike
from symasip.language.reading import Value
from symasip.models.setting import Setting
from symasip.runtime import limits
from symasip.runtime.errors import InputError, suggestion

KINDS = ("generator", "balance", "transform")


def equations(
    model: ModelLike,
    kind: str = "transform",
    *,
    up_to: int = 2,
    values: Mapping[str, Value] | None = None,
    let: str | Sequence[str] | Mapping[str, str] = (),
    digits: int = 15,
) -> Equations:
    """Return the `generator` matrix or the `balance` equations up to a level, or the `transform` equation.

    >>> print(equations("asip:1", "balance", up_to=0))
    The balance equations of the states with at most 0 particles:
    <BLANKLINE>
    lambda*p(0) = mu_1*sum(p(j), j, 1, oo)
    """
    if kind not in KINDS:
        raise InputError(
            f"unknown kind '{kind}'.{suggestion(str(kind), KINDS) or ' The kinds are: ' + ', '.join(KINDS)}"
        )
    with limits.time_limit(limits.SECONDS, "writing the equations", "Lower --up-to."):
        setting = Setting.of(load(model), values, let, digits)
        setting.check_used(())
        return equations_of(setting.model, kind, up_to)
