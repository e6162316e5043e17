"""The methods, in the order in which they are tried."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import sympy as sp

from symasip.algebra.program import Parts
from symasip.families.asip.capacities import CAPPED_ELIMINATION
from symasip.families.asip.decomposition import DECOMPOSITION
from symasip.families.asip.little import LITTLE
from symasip.families.asip.model import Asip
from symasip.families.asip.product_form import PRODUCT_FORM
from symasip.families.asip.saturation import SATURATION
from symasip.families.asip.window import WINDOW
from symasip.families.chain.as_asip import on_line
from symasip.families.leaky_asip.constant_leak import CONSTANT_LEAK
from symasip.families.leaky_asip.model import LeakyAsip
from symasip.families.leaky_asip.shot_noise import SHOT_NOISE_MOMENTS, SHOT_NOISE_QUADRATURE
from symasip.families.matching.product_form import MATCHING_PRODUCT
from symasip.families.queue.methods import QUEUE_METHODS
from symasip.families.renewal_asip.gate_products import GATE_PRODUCTS
from symasip.families.renewal_asip.gate_recursion import GATE_RECURSION
from symasip.families.synchronization.mm1 import MM1
from symasip.families.synchronization.streams import STREAMS
from symasip.language import queries
from symasip.language.printing import plain
from symasip.models.base import Model
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError, UndefinedError, suggestion
from symasip.solvers import inversion
from symasip.solvers.chains.birth_death import BIRTH_DEATH
from symasip.solvers.chains.closed_equations import CLOSED_MOMENTS, SUBSTITUTION
from symasip.solvers.chains.differential import DIFFERENTIAL
from symasip.solvers.chains.finite import FINITE
from symasip.solvers.chains.jackson import JACKSON
from symasip.solvers.chains.passages import PASSAGES
from symasip.solvers.chains.qbd.far_passages import FAR_PASSAGES
from symasip.solvers.chains.qbd.matrix_geometric import MATRIX_METHODS
from symasip.solvers.chains.quadrant.compensation import COMPENSATION
from symasip.solvers.chains.quadrant.kernel import KERNEL
from symasip.solvers.chains.quadrant.product_form import QUADRANT_PRODUCT
from symasip.solvers.chains.stepping import STEPPING
from symasip.solvers.chains.truncation.methods import TRUNCATED_PASSAGES, TRUNCATION
from symasip.solvers.method import Method
from symasip.solvers.networks.direct_sum import DIRECT_SUM
from symasip.solvers.networks.elimination import DURATIONS
from symasip.solvers.networks.generating_function import GENERATING_FUNCTION
from symasip.solvers.networks.moments import MOMENTS
from symasip.solvers.networks.summation import SUMMATION
from symasip.solvers.power_series.last_resort import SUMMED_SERIES
from symasip.solvers.problem import Plan, Problem

AVERAGED = "phase-averaged"  # no method of its own: it replaces the model, and runs only when named
_TRIAL_STEPS = limits.STEPS_PER_SECOND

_ASIP = (
    PRODUCT_FORM,
    MOMENTS,
    GENERATING_FUNCTION,
    DURATIONS,
    SUMMATION,
    LITTLE,
    WINDOW,
    inversion.after([WINDOW]),
    DIRECT_SUM,
    SUMMED_SERIES,
)
_RENEWAL = (GATE_PRODUCTS, GATE_RECURSION)
_CONSTANT_LEAK = (CONSTANT_LEAK,)
_SHOT_NOISE = (SHOT_NOISE_MOMENTS, SHOT_NOISE_QUADRATURE)
_CHAIN = (
    STEPPING,
    FINITE,
    PASSAGES,
    BIRTH_DEATH,
    JACKSON,
    *map(on_line, (PRODUCT_FORM, MOMENTS, GENERATING_FUNCTION, SUMMATION)),
    CLOSED_MOMENTS,
    *MATRIX_METHODS,
    SUBSTITUTION,
    DIFFERENTIAL,
    KERNEL,
    QUADRANT_PRODUCT,
    COMPENSATION,
    FAR_PASSAGES,
    inversion.after([FAR_PASSAGES]),
    TRUNCATION,
    TRUNCATED_PASSAGES,
)
_BY_FAMILY: dict[str, tuple[Method, ...]] = {
    "chain": _CHAIN,
    "queue": (*QUEUE_METHODS, inversion.after(QUEUE_METHODS)),
    "matching": (MATCHING_PRODUCT,),
    "renewal-asip": (*_RENEWAL, inversion.after(_RENEWAL)),
    "synchronization": (STREAMS, MM1),
}
_CAPPED = (SATURATION, CAPPED_ELIMINATION, DECOMPOSITION)
METHODS = tuple(dict.fromkeys(m.name for own in (_ASIP, _CAPPED, *_BY_FAMILY.values(), _SHOT_NOISE) for m in own))


def methods_of(model: Model) -> list[Method]:
    """Return the family's methods in the order of trying. With general clocks, those that need no phases lead."""
    if isinstance(model, Asip) and model.has_capacities:
        return list(_CAPPED)
    if isinstance(model, Asip):
        early = [LITTLE.name, WINDOW.name][: 0 if model.is_classical else 1 + model.has_poisson_arrivals]
        return sorted(_ASIP, key=lambda method: method.name not in early)
    if isinstance(model, LeakyAsip):
        transforms = _SHOT_NOISE if model.is_shot_noise else _CONSTANT_LEAK
        return [*transforms, inversion.after(transforms)]
    return list(_BY_FAMILY[model.family])


def check_name(name: str | None) -> None:
    if name is not None and name not in (known := (*METHODS, AVERAGED)):
        hint = suggestion(str(name), known) or f" The methods are: {', '.join(known)}."
        raise InputError(f"unknown method '{name}'.{hint}")


def approximations(model: Model) -> list[str]:
    """Return the names under which results are not exact for `model`."""
    return [*(method.name for method in methods_of(model) if not method.exact), AVERAGED]


def new_problem(model: Model, names: Iterable[str], digits: int = 15, epoch: str = "") -> Problem:
    """Start a derivation whose named parts will avoid `names`."""
    return Problem(model, Parts(names), lambda problem, function: choose(problem, function, None)[1], digits, epoch)


def obstacle(method: Method, problem: Problem, function: sp.Expr) -> str | None:
    """Return why `method` does not apply, or None if it does."""
    try:
        method.attempt(problem, function)
        if problem.model.family == "chain":  # whether a matrix has a closed form shows only on the way
            trial = new_problem(problem.model, map(str, function.free_symbols | {*problem.model.parameters}))
            with suppress(LimitError, UndefinedError), limits.work_limit(_TRIAL_STEPS, "a trial"):
                method.attempt(trial, function)()
    except NotApplicableError as error:
        return str(error)
    return None


def choose(problem: Problem, function: sp.Expr, forced: str | None) -> tuple[str, Plan]:
    """Return the name of the first method that applies, or of the one `forced`, with its plan.

    A method may find only while it works that it does not apply. The plan then goes on with the next.
    """
    reasons: dict[str, list[str]] = {}
    if forced:
        candidates = [method for method in methods_of(problem.model) if method.name == forced]
    else:
        candidates = [method for method in methods_of(problem.model) if method.exact]

    def attempts() -> Iterator[tuple[Method, Plan]]:
        for method in candidates:
            try:
                work = method.attempt(problem, function)
            except NotApplicableError as error:
                reasons.setdefault(str(error), []).append(method.name)
            else:
                yield method, work
        raise _refusal(problem, function, forced, reasons)

    remaining = attempts()
    first, first_work = next(remaining)

    def solve() -> sp.Expr:
        method, work = first, first_work
        while True:
            try:
                value = work()
            except NotApplicableError as error:
                reasons.setdefault(str(error), []).append(method.name)
                method, work = next(remaining)
            else:
                problem.used(method.name, method.exact)
                return value

    return first.name, solve


def _refusal(problem: Problem, function: sp.Expr, forced: str | None, reasons: dict[str, list[str]]) -> Exception:
    asked = plain(queries.expectation(function))
    if not forced:
        lines = "".join(f"\n  - {', '.join(dict.fromkeys(names))}: {reason}" for reason, names in reasons.items())
        named = (m for m in methods_of(problem.model) if not m.exact and not obstacle(m, problem, function))
        lines += "".join(f"\nThe approximation --method {method.name} does apply." for method in named)
        return NotApplicableError(f"no method derives {asked}:{lines}")
    others = dict.fromkeys(
        m.name for m in methods_of(problem.model) if m.name != forced and not obstacle(m, problem, function)
    )
    advice = f"Methods that do apply: {', '.join(others)}." if others else "No other method does."
    reason = "; ".join(reasons) or f"it is no method for this model of the {problem.model.family} family"
    return NotApplicableError(f"{forced} does not apply to {asked}: {reason}. {advice}")
