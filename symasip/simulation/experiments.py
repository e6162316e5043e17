"""What a family gives the estimator: experiments, which each observe some random variables jointly."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symasip.language.printing import plain
from symasip.language.queries import RandomVariable
from symasip.runtime.errors import InputError
from symasip.simulation.formulas import number

MOST_EVENTS = 10**11  # for one experiment, over all its samples
HEAD_START = 10**8  # the events that a chunk may take beyond its allowance
LARGEST_COUNT = 1e14  # floats must tell neighbouring counts apart
Floats: TypeAlias = NDArray[np.float64]


class Variable(NamedTuple):
    """A random variable as plain data. Without an index, `site` is 0."""

    name: str
    site: int
    time: float

    @classmethod
    def of(cls, variable: RandomVariable) -> "Variable":
        index = sp.S.Zero if variable.index is None else variable.index
        if not index.is_Integer or not variable.time.is_number:
            raise InputError(f"to simulate {plain(variable)}, its index and its time must be given numbers")
        return cls(variable.name, int(index), number(variable.time))

    @property
    def is_steady(self) -> bool:
        return self.time == math.inf


Block: TypeAlias = Mapping[Variable, Floats]  # some samples of each variable


class Experiment(ABC):
    """A source of samples. It is sent to the workers, so it holds plain data alone."""

    method: ClassVar[str]
    width: int  # about how many numbers one sample takes while it is drawn
    steps: float = 1  # about how many random steps one sample takes, as far as that is known beforehand
    memory: float = 0  # 0 for independent draws; else, over how many observations a run stays correlated at most

    @abstractmethod
    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        """Yield a block of each size, and refuse if a sample takes more than `allowance` events on average."""

    def possible(self) -> Block | None:
        """Return an outcome known to have positive probability, on which any function averaged must be finite."""
        return None
