"""Queries as SymPy expressions: random variables, and the operators that make numbers of them."""

from dataclasses import dataclass

import sympy as sp
from sympy.core.symbol import Str

STEADY = sp.oo  # the time of a variable in steady state
NO_INDEX = sp.S.NegativeOne


@dataclass(frozen=True)
class Observable:
    """A family's random variable, or with `random` false a number such as the throughput."""

    name: str
    meaning: str
    counts: bool = True  # else it is a duration
    index: str = "none"  # "none", "optional" or "required"
    clock: str = ""  # the argument that it may take: "time" or "steps"
    random: bool = True


class _Term(sp.Expr):
    is_commutative = True
    is_extended_real = True
    is_number = False

    def _eval_is_finite(self) -> None:
        return None

    def _eval_evalf(self, prec: int) -> None:
        return None


class RandomVariable(_Term):
    """A variable such as X_2, X_2(t) or T."""

    def __new__(cls, name: str | Str, index: sp.Expr = NO_INDEX, time: sp.Expr = STEADY) -> "RandomVariable":
        return sp.Expr.__new__(cls, Str(str(name)), sp.sympify(index), sp.sympify(time))

    @property
    def name(self) -> str:
        return str(self.args[0])

    @property
    def index(self) -> sp.Expr | None:
        return None if self.args[1] is NO_INDEX else self.args[1]

    @property
    def time(self) -> sp.Expr:
        return self.args[2]


class Indicator(_Term):
    """One if the event occurs, else zero."""

    def __new__(cls, event: sp.Basic) -> sp.Expr:
        if event in (sp.true, sp.false):
            return sp.Integer(bool(event))
        return sp.Expr.__new__(cls, event)


class Query(_Term):
    """A number that a solver must derive."""


class Moment(Query):
    """An operator on functions of random variables. The last argument is the event given, or true."""

    symbol = ""

    @property
    def operands(self) -> tuple[sp.Basic, ...]:
        return tuple(self.args[:-1])

    @property
    def given(self) -> sp.Basic:
        return self.args[-1]


class Expectation(Moment):
    symbol = "E"


class Probability(Moment):
    symbol = "P"


class Variance(Moment):
    symbol = "Var"


class Covariance(Moment):
    symbol = "Cov"


class Correlation(Moment):
    symbol = "Corr"


class Transform(Query):
    """The joint transform of the state, at its arguments."""

    symbol = ""

    @property
    def bases(self) -> tuple[sp.Expr, ...]:
        """The numbers that are raised to the sites' contents."""
        return self.args

    @property
    def integrand(self) -> sp.Expr:
        """The function of the contents whose mean this is."""
        pairs = ((z, RandomVariable("X", site)) for site, z in enumerate(self.bases, start=1))
        return sp.Mul(*(Indicator(sp.Eq(x, 0)) if z == 0 else z**x for z, x in pairs))


class JointPGF(Transform):
    symbol = "G"


class JointLST(Transform):
    symbol = "F"

    @property
    def bases(self) -> tuple[sp.Expr, ...]:
        return tuple(sp.exp(-s) for s in self.args)


class Quantity(Query):
    """A named number of the model, such as the throughput."""


class Applied(Query):
    """A function that the model defines, at its arguments: Applied(Str("psi"), u)."""


class AtEpoch(Query):
    """A query just after or just before the family's event: AtEpoch(Str("after"), query)."""


class Calculus(Query):
    """An operation on a query that binds a variable: (query, variable, *more)."""

    @property
    def free_symbols(self) -> set[sp.Basic]:
        body, variable, *more = self.args
        return (body.free_symbols - {variable}).union(*(arg.free_symbols for arg in more))


class Derivative(Calculus):
    """(query, variable, order, point)"""


class Limit(Calculus):
    """(query, variable, point)"""


class SeriesSum(Calculus):
    """(query, variable, order, the name of the sum, point)"""


class Integral(Calculus):
    """(query, variable, low, high)"""


MOMENTS = {kind.symbol: kind for kind in (Expectation, Probability, Variance, Covariance, Correlation)}


def expectation(function: sp.Expr) -> sp.Expr:
    """Return the query for the mean of `function`, as a probability if that is an indicator."""
    if isinstance(function, Indicator):
        return Probability(function.args[0], sp.true)
    return Expectation(function, sp.true)


def loose_variables(expr: sp.Basic) -> set[RandomVariable]:
    """Return the random variables of `expr` that no operator in it averages out."""
    if isinstance(expr, RandomVariable):
        return {expr}
    if isinstance(expr, Moment):
        return set()
    return set().union(*map(loose_variables, expr.args))
