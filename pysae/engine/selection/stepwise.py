"""A stepwise search for the model with the least BIC."""

from collections.abc import Sequence

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.engine.selection.candidates import Candidates

_LEADERS = 4
"""How many of a step's most promising moves are refitted before the search gives up."""


def by_bic(candidates: Candidates, terms: Sequence[int]) -> list[int]:
    """Add or drop one of these terms at a time, from none, while BIC falls.

    All moves are ranked at the present variances, from one Gram matrix. The first that lowers BIC
    once its own variances are fitted is taken. An interaction brings its margins with it.
    """
    penalties = candidates.penalties()
    model: list[int] = []
    best, variances = candidates.data.fit(candidates.columns(model))
    while True:
        for move in _leading_moves(candidates, terms, model, variances, penalties):
            deviance, fitted = candidates.data.fit(candidates.columns(move))
            criterion = deviance + penalties[move].sum()
            if criterion < best - 1e-3:
                model, best, variances = move, criterion, fitted
                break
        else:
            return model


def _leading_moves(
    candidates: Candidates,
    terms: Sequence[int],
    model: list[int],
    variances: Array,
    penalties: Array,
) -> list[list[int]]:
    """The best models that differ by one term, by Wald's test to drop and Rao's to add."""
    gram, columns = candidates.data.gram(variances), candidates.columns(model)
    inverse = np.linalg.inv(gram[np.ix_(columns, columns)])
    rest = gram - gram[:, columns] @ inverse @ gram[columns]
    beta, scale = inverse @ gram[columns, -1], candidates.data.scale(rest[-1, -1])
    needed = frozenset[int]().union(*(candidates.margins[term] for term in model))
    changes = {}
    for term in terms:
        if term in model and term not in needed:
            own = np.flatnonzero(np.isin(columns, candidates.blocks[term]))
            changes[term] = _quadratic(inverse, beta, own) / scale - penalties[term]
        elif term not in model:
            added = [term, *candidates.margins[term].difference(model)]
            block = np.concatenate([candidates.blocks[one] for one in added])
            changes[term] = penalties[added].sum() - _quadratic(rest, rest[-1], block) / scale
    moves = []
    for term in sorted(changes, key=changes.__getitem__):
        move = sorted((set(model) ^ {term}) | candidates.margins[term])
        if candidates.can_fit(move):
            moves.append(move)
        if len(moves) == _LEADERS:
            break
    return moves


def _quadratic(matrix: Array, vector: Array, block: Array) -> float:
    """v' M^-1 v within a block, which may be singular."""
    if len(block) == 1:
        return float(vector[block[0]] ** 2 / max(matrix[block[0], block[0]], 1e-10))
    return float(vector[block] @ np.linalg.pinv(matrix[np.ix_(block, block)]) @ vector[block])
