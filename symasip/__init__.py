"""Derive, verify and typeset the equations of ASIP queues and the Markov chains around them.

The public names are imported when first used, so that the command line starts without SymPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from symasip.commands.allocate import allocate
    from symasip.commands.derive import derive
    from symasip.commands.distribution import distribution
    from symasip.commands.equations import equations
    from symasip.commands.export import export
    from symasip.commands.fit import fit
    from symasip.commands.lambdify import lambdify
    from symasip.commands.load import load
    from symasip.commands.methods import methods
    from symasip.commands.report import report
    from symasip.commands.series import series
    from symasip.commands.simulate import simulate
    from symasip.commands.sources import sources
    from symasip.commands.sweep import sweep
    from symasip.commands.verify import verify
    from symasip.families.asip.model import Asip
    from symasip.families.chain.model import Chain
    from symasip.families.leaky_asip.model import LeakyAsip
    from symasip.families.matching.model import Matching
    from symasip.families.queue.model import Queue
    from symasip.families.renewal_asip.model import RenewalAsip
    from symasip.families.synchronization.model import Synchronization
    from symasip.runtime.errors import SymasipError

__version__ = "0.1.0"
__all__ = [
    "Asip",
    "Chain",
    "LeakyAsip",
    "Matching",
    "Queue",
    "RenewalAsip",
    "SymasipError",
    "Synchronization",
    "allocate",
    "derive",
    "distribution",
    "equations",
    "export",
    "fit",
    "lambdify",
    "load",
    "methods",
    "report",
    "series",
    "simulate",
    "sources",
    "sweep",
    "verify",
]

_CLASSES = {
    "Asip": "families.asip.model",
    "Chain": "families.chain.model",
    "LeakyAsip": "families.leaky_asip.model",
    "Matching": "families.matching.model",
    "Queue": "families.queue.model",
    "RenewalAsip": "families.renewal_asip.model",
    "SymasipError": "runtime.errors",
    "Synchronization": "families.synchronization.model",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'symasip' has no attribute '{name}'")
    home = _CLASSES.get(name, f"commands.{name}")
    return getattr(import_module(f"symasip.{home}"), name)


def __dir__() -> list[str]:
    return __all__
