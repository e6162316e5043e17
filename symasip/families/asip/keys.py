"""Reading and checking the keys of an `asip`."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import sympy as sp

from symasip.algebra.signs import possible_signs
from symasip.language.printing import plain
from symasip.language.reading import Value, read_parameter_formula
from symasip.models.base import keyed
from symasip.models.clocks import parse_clock, read_clock
from symasip.models.distributions import Distribution
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, suggestion

SITE = sp.Symbol("k", integer=True, positive=True)  # the index in a formula for all sites
PerSite: TypeAlias = sp.Expr | tuple[sp.Expr, ...]  # one formula in SITE, or one for each site


def indices(size: sp.Expr) -> dict[str, sp.Expr]:
    """Return the names that a formula for all sites may use: k, and the number of sites if that is a name."""
    return {"k": SITE, str(size): size} if size.is_Symbol else {"k": SITE}


def read_size(sites: Value | None, gates: Any) -> sp.Expr:
    if sites is None:
        with keyed("gates"):
            if not _is_list(gates):
                raise InputError("give a list with a rate for each gate, or one formula and the key 'sites'")
            return checked_size(sp.Integer(len(gates)))
    with keyed("sites"):
        size = read_parameter_formula(sites)
        if size.is_Symbol and size.name == "k":
            raise InputError("k is the index of a site; call the number of sites n")
        return checked_size(size)


def checked_size(size: sp.Expr) -> sp.Expr:
    if size.is_Symbol:
        return sp.Symbol(size.name, integer=True, positive=True)
    if not size.is_Integer or size < 1:
        raise InputError(f"the number of sites must be a positive whole number or a name, not {plain(size)}")
    if size > limits.SITES:
        raise LimitError(f'{size} sites is beyond the limit of {limits.SITES:,}. For a formula in n, use sites = "n".')
    return size


def read_entries(given: object, arrivals: object, bound: Mapping[str, sp.Expr]) -> str:
    """Return where particles arrive: as the key `arrivals_at` says, or else as `arrivals` is written."""
    with keyed("arrivals"):
        by_site = _is_list(arrivals) or ("k" in bound and parse_clock(arrivals, bound).mentions("k"))
    if given is None:
        return "all" if by_site else "first"
    with keyed("arrivals_at"):
        if (word := str(given).strip().lower()) not in ("first", "all"):
            raise InputError(f'it is "first" or "all".{suggestion(word, ("first", "all"))}')
        if word == "first" and by_site:
            raise InputError('with "first", give one rate or distribution as the arrivals, with no site index k')
    return word


def read_clocks(key: str, given: Any, size: sp.Expr, bound: Mapping[str, sp.Expr]) -> PerSite:
    with keyed(key):
        if not _is_list(given):
            return read_clock(given, bound)
        _check_length(given, size)
    clocks = []
    for site, clock in enumerate(given, start=1):
        with keyed(key, f"{key}, entry {site}"):
            clocks.append(read_clock(clock))
    return tuple(clocks)


def check_clock(clock: sp.Expr, may_vanish: bool) -> None:
    if isinstance(clock, Distribution):
        clock.check()
    elif clock != 0 or not may_vanish:
        unreal = clock.has(sp.oo, -sp.oo, sp.zoo, sp.nan) or clock.is_real is False
        if unreal or 1 not in possible_signs(clock):
            raise InputError(f"a rate must be a positive number, not {plain(clock)}")


def read_capacities(given: Any, size: sp.Expr) -> PerSite:
    with keyed("capacities"):
        if not _is_list(given):
            return read_parameter_formula(given, bound=indices(size))
        _check_length(given, size)
        return tuple(map(read_parameter_formula, given))


def check_capacity(room: sp.Expr, site: int | sp.Expr) -> None:
    if room.is_number and room is not sp.oo and not (room.is_Integer and room > 0):
        with keyed("capacities"):
            raise InputError(f"a capacity must be a positive whole number, and site {site} has {plain(room)}")


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1


def _check_length(given: Any, size: sp.Expr) -> None:
    if len(given) != size:
        raise InputError(f"the list has {len(given)} entries for {size} sites; give one for each site")
