"""Derive, verify and typeset the equations of ASIP queues and the Markov chains around them.

The public names are imported when first used, so that the command line starts without SymPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from symasip.documents.reporting import report
    from symasip.dynamics.equations import equations
    from symasip.families.asip.allocation import allocate
    from symasip.families.asip.model import Asip
    from symasip.families.chain.model import Chain
    from symasip.families.files import load
    from symasip.families.leaky_asip.model import LeakyAsip
    from symasip.families.matching.model import Matching
    from symasip.families.queue.model import Queue
    from symasip.families.renewal_asip.model import RenewalAsip
    from symasip.families.synchronization.model import Synchronization
    from symasip.models.clocks import distribution
    from symasip.models.fitting import fit
    from symasip.numeric.compiled import lambdify
    from symasip.numeric.exporting.command import export
    from symasip.numeric.sweeping import sweep
    from symasip.runtime.errors import SymasipError
    from symasip.simulation.estimator import simulate
    from symasip.solvers.derivation import derive
    from symasip.solvers.power_series.series import series
    from symasip.solvers.survey import methods
    from symasip.verification.checking import verify
    from symasip.verification.sources import sources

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

_HOMES = {
    "Asip": "families.asip.model",
    "Chain": "families.chain.model",
    "LeakyAsip": "families.leaky_asip.model",
    "Matching": "families.matching.model",
    "Queue": "families.queue.model",
    "RenewalAsip": "families.renewal_asip.model",
    "SymasipError": "runtime.errors",
    "Synchronization": "families.synchronization.model",
    "allocate": "families.asip.allocation",
    "derive": "solvers.derivation",
    "distribution": "models.clocks",
    "equations": "dynamics.equations",
    "export": "numeric.exporting.command",
    "fit": "models.clocks",
    "lambdify": "numeric.compiled",
    "load": "families.files",
    "methods": "solvers.survey",
    "report": "documents.reporting",
    "series": "solvers.power_series.series",
    "simulate": "simulation.estimator",
    "sources": "verification.sources",
    "sweep": "numeric.sweeping",
    "verify": "verification.checking",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'symasip' has no attribute '{name}'")
    return getattr(import_module(f"symasip.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
