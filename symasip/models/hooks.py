"""How a family overrides what an engine does with its rules."""

import functools
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from symasip.models.base import Model

P = ParamSpec("P")
T = TypeVar("T")


class Hook(Generic[P, T]):
    """A `functools.singledispatch` function of a model, whose `default` works from the model's rules.

    A family registers its own version in the module of its folder that is called `module`. That is imported at the
    first call, so a command loads only the engines that it uses.
    """

    def __init__(self, module: str, default: Callable[Concatenate[Model, P], T]) -> None:
        self.module, self.default = module, default
        self._versions = functools.singledispatch(default)

    def register(self, family: type[Model]) -> Callable[[Callable[..., T]], Callable[..., T]]:
        """Return a decorator that makes a function the version for `family`."""
        return self._versions.register(family)

    def __call__(self, model: Model, *args: P.args, **kwargs: P.kwargs) -> T:
        overrides(type(model), self.module)
        return self._versions(model, *args, **kwargs)


def hook(module: str) -> Callable[[Callable[Concatenate[Model, P], T]], Hook[P, T]]:
    """Return a decorator that makes a function the default of a hook."""
    return lambda default: Hook(module, default)


@functools.cache
def overrides(family: type[Model], module: str) -> Any:
    """Import and return the module of this name in the family's folder, or None if it has none."""
    if family.package is None or find_spec(name := f"{family.package}.{module}") is None:
        return None
    return import_module(name)
