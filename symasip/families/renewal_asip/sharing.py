"""Two options of a `renewal-asip`: inputs that feed several sites at once, and sites that are split in parallel."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import possible_signs
from symasip.language.printing import plain
from symasip.language.reading import read_parameter_formula
from symasip.models.base import keyed
from symasip.models.inputs import Process, Subordinator, read_input
from symasip.runtime.errors import InputError


def read_joint(value: Any, size: int) -> sp.Tuple:
    """Return pairs of a process and its weight at each site. An exponent of all sites has no weights."""
    sources = []
    for number, entry in enumerate(value if isinstance(value, list | tuple) else [value], start=1):
        with keyed("joint", f"joint, entry {number}"):
            entry = entry if isinstance(entry, Mapping) else {"input": entry}
            if "input" not in entry or entry.keys() - {"input", "weights"}:
                raise InputError('write { input = "Poisson(a)", weights = [1, 2] }, or "Subordinator(eta)"')
            feed = read_input(entry["input"])
            if "weights" not in entry and not all(isinstance(process, Subordinator) for process in feed):
                raise InputError("give the weights: how much each site gets of a unit of this input")
            weights = _numbers(entry["weights"], size) if "weights" in entry else sp.Tuple()
            sources += [sp.Tuple(process, weights) for process in feed]
    return sp.Tuple(*sources)


def read_parallel(value: Any, size: int) -> sp.Tuple:
    """Return for each site the shares of its parallel parts, if it has any."""
    with keyed("parallel"):
        if not isinstance(value, Mapping):
            raise InputError('give the shares by site, as in parallel = { 2 = ["p", "1 - p"] }')
        shares = {str(site).strip(): _numbers(listed) for site, listed in value.items()}
        if unknown := sorted(shares.keys() - {str(site + 1) for site in range(size)}):
            raise InputError(f"there is no site {unknown[0]}: the model has sites 1 to {size}")
    return sp.Tuple(*(shares.get(str(site + 1), sp.Tuple()) for site in range(size)))


def _numbers(value: Any, size: int | None = None) -> sp.Tuple:
    if not isinstance(value, list | tuple) or not value or size not in (None, len(value)):
        raise InputError(f"expected a list of {size or 'some'} numbers")
    return sp.Tuple(*map(read_parameter_formula, value))


def checked_joint(joint: sp.Tuple) -> sp.Tuple:
    with keyed("joint"):
        for process, weights in joint:
            process.check()
            _check_signs(weights, "weight")
    return sp.Tuple(*(source for source in joint if _brings_work(*source)))


def _brings_work(process: Process, weights: sp.Tuple) -> bool:
    return process.args[0] != 0 and (not weights or any(weights))


def check_parallel(parallel: sp.Tuple) -> None:
    for site, shares in enumerate(parallel, start=1):
        with keyed("parallel", f"parallel, site {site}"):
            _check_signs(shares, "share")
            lost = tidy(1 - sp.Add(*shares))
            if shares and (possible_signs(lost) == {-1} or (lost != 0 and site < len(parallel))):
                most = "at most " if site == len(parallel) else ""
                raise InputError(f"the shares must sum to {most}1, and they sum to {plain(1 - lost)}")


def _check_signs(numbers: sp.Tuple, name: str) -> None:
    for number in numbers:
        if number.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I) or possible_signs(number) == {-1}:
            raise InputError(f"a {name} must be finite and not negative, and one is {plain(number)}")
