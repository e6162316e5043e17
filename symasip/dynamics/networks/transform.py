"""The functional equation of the joint PGF.

A rule x -> Ax + b at rate r adds r * z^b * G(z^A) to the rate of change of G(z), and takes away r * G(z).
"""

from collections.abc import Sequence

import sympy as sp

from symasip.dynamics.networks.structure import OUTSIDE, Network


def pgf_terms(network: Network, z: Sequence[sp.Expr]) -> tuple[sp.Expr, dict[tuple[sp.Expr, ...], sp.Expr]]:
    """Return (loss, gains) such that dG(z)/dt is the sum of gain * G(arguments), less loss * G(z)."""
    loss = sp.S.Zero
    gains: dict[tuple[sp.Expr, ...], sp.Expr] = {}
    for transfer in network.transfers:
        weight = sp.Mul(*(z[site] ** count for site, count in transfer.adds))
        arguments = list(z)
        for source, target in transfer.moves:
            arguments[source] = sp.S.One if target == OUTSIDE else z[target]
        if arguments == list(z):
            loss += transfer.rate * (1 - weight)
        else:
            loss += transfer.rate
            gains[tuple(arguments)] = gains.get(tuple(arguments), 0) + transfer.rate * weight
    return loss, gains
