"""The families by name. Each is imported when it is first needed."""

from importlib import import_module

from symasip.models.base import Model
from symasip.models.hooks import overrides
from symasip.runtime.errors import InputError, suggestion

FAMILIES = {
    "asip": "Asip",
    "renewal-asip": "RenewalAsip",
    "leaky-asip": "LeakyAsip",
    "chain": "Chain",
    "queue": "Queue",
    "matching": "Matching",
    "synchronization": "Synchronization",
}  # each with its class, which stands in model.py in the folder of the family's name


def family_called(name: str) -> type[Model]:
    if name not in FAMILIES:
        hint = suggestion(name, FAMILIES) or f" The families are: {', '.join(FAMILIES)}."
        raise InputError(f"unknown family '{name}'.{hint}")
    return getattr(import_module(f"symasip.families.{name.replace('-', '_')}.model"), FAMILIES[name])


def check_method(name: str | None, model: object = None) -> None:
    """Refuse a name that no method has: none of any family, and none of `model` if that is a Model."""
    if name is None:
        return
    from symasip.solvers.choice import AVERAGED, methods_of  # reading a model needs no solver

    known = [method.name for method in methods_of(model)] if isinstance(model, Model) else []
    for family in FAMILIES:
        if name in (*known, AVERAGED):
            return
        if module := overrides(family_called(family), "methods"):
            known += [method.name for method in module.METHODS]
    known = list(dict.fromkeys([*known, AVERAGED]))
    if name not in known:
        hint = suggestion(str(name), known) or f" The methods are: {', '.join(known)}."
        raise InputError(f"unknown method '{name}'.{hint}")
