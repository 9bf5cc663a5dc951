"""The group lasso by coordinate descent, with a penalty chosen by cross-validation."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from pysae.engine.numerics.linalg import Array
from pysae.engine.selection.candidates import Candidates
from pysae.engine.selection.likelihood import NestedData

_FOLDS = 10
_PATH = np.geomspace(1, 1e-3, 61)
"""The penalties, as shares of the least that admits no term."""
_PATIENCE = 8
"""The path ends this many penalties after the best so far, if it has taken in further terms."""
_SWEEPS = 200


def by_lasso(candidates: Candidates, terms: Sequence[int]) -> list[int]:
    """The terms that the lasso keeps, on data whitened for the effects of areas and clusters.

    A first pass takes the variances of the model without terms, and a second those of its choice.
    """
    model: list[int] = []
    for _ in range(2):
        variances = candidates.data.fit(candidates.columns(model))[1]
        model = _cross_validated(candidates, terms, variances)
    return model


def folds(data: NestedData) -> Array:
    """Each area's fold. Areas are dealt out in the order of their means, not of their rows."""
    means = data.areas.sum(data.means) / data.areas.sizes
    order = np.lexsort(np.round(means, 8))
    return np.argsort(order) % _FOLDS


def descend(
    grams: Array, blocks: Sequence[slice], penalty: float, beta: Array, tolerance: float
) -> Array:
    """Minimise b'Gb / 2 - c'b + penalty sum_j sqrt(p_j) |b_j|, for k problems at once.

    `grams` is (k, p + 1, p + 1), with G bordered by c. The (k, p) `beta` is the start. Each block
    takes a soft-thresholded step, which is exact where its part of G is a multiple of I.
    """
    beta = beta.copy()
    gradient = grams[:, :-1, -1] - (grams[:, :-1, :-1] @ beta[..., None])[..., 0]
    starts = [block.start for block in blocks]
    limits = penalty * np.sqrt([block.stop - block.start for block in blocks])
    curvatures: dict[int, Array] = {}
    for _ in range(_SWEEPS):
        pulls = np.sqrt(np.add.reduceat(gradient**2, starts, axis=1))
        is_active = (pulls > limits) | np.logical_or.reduceat(beta != 0, starts, axis=1)
        before = beta.copy()
        for term in np.flatnonzero(is_active.any(0)).tolist():
            block = blocks[term]
            if term not in curvatures:
                largest = np.linalg.eigvalsh(grams[:, block, block])[:, -1:]
                curvatures[term] = np.maximum(largest, 1e-10)
            target = gradient[:, block] + curvatures[term] * beta[:, block]
            length = np.sqrt((target * target).sum(1, keepdims=True))
            moved = target * (1 - limits[term] / np.maximum(length, limits[term]))
            moved /= curvatures[term]
            gradient -= ((moved - beta[:, block])[:, None] @ grams[:, block, :-1])[:, 0]
            beta[:, block] = moved
        if np.abs(beta - before).max() <= tolerance:
            break
    return beta


def _cross_validated(candidates: Candidates, terms: Sequence[int], variances: Array) -> list[int]:
    """The first model on the path whose error is within a standard error of the least.

    The error is that of the refit without a penalty, since that is the model which will be used.
    """
    data = candidates.data
    fold = folds(data)
    held = np.array([data.gram(variances, fold == k) for k in range(fold.max() + 1)])
    whole = held.sum(0)
    training = (whole - held) * len(held) / (len(held) - 1)
    models: list[list[int]] = []
    losses: list[Array] = []
    for *of_folds, active in _path(candidates, terms, np.array([*training, whole])):
        model = _fittable(candidates, active)
        models.append(model)
        columns = [candidates.columns(_with_margins(candidates, own)) for own in of_folds]
        losses.append(np.array(list(map(_held_out_error, training, held, columns))))
        best = int(np.argmin(np.sum(losses, axis=1)))
        is_past_best = len(models) - best > _PATIENCE and len(model) > len(models[best]) + 2
        if is_past_best or len(active) > 2 * len(model) + 2:
            break
    excess = np.array(losses) - losses[best]
    is_as_good = excess.mean(1) <= excess.std(1, ddof=1) / np.sqrt(len(held)) + 1e-9
    return models[int(np.argmax(is_as_good))]


def _path(candidates: Candidates, terms: Sequence[int], grams: Array) -> Iterator[list[list[int]]]:
    """For each penalty, the terms that each Gram matrix admits, the strongest first.

    The fixed columns are projected out, and each term is made orthonormal in the last matrix. So
    neither a covariate's unit nor a factor's first level matters.
    """
    fixed = candidates.fixed
    inverses = np.linalg.pinv(grams[:, fixed][:, :, fixed])
    grams = grams - grams[:, :, fixed] @ inverses @ grams[:, fixed]
    own = [candidates.blocks[term] for term in terms]
    roots = [np.linalg.inv(np.linalg.cholesky(grams[-1][np.ix_(one, one)])) for one in own]
    rotation, used = linalg.block_diag(*roots, 1.0), np.concatenate([*own, [-1]])
    grams = rotation @ grams[:, used][:, :, used] @ rotation.T
    widths = np.array([len(one) for one in own])
    starts = widths.cumsum() - widths
    blocks = [slice(start, start + width) for start, width in zip(starts, widths, strict=True)]
    largest = np.sqrt(np.add.reduceat(grams[:, -1, :-1] ** 2, starts, axis=1) / widths).max()
    beta = np.zeros((len(grams), widths.sum()))
    for penalty in max(largest, 1e-10) * (1 + 1e-9) * _PATH:
        beta = descend(grams, blocks, penalty, beta, 2e-3 * penalty)
        sizes = np.add.reduceat(beta**2, starts, axis=1)
        yield [[terms[j] for j in np.argsort(-row) if row[j] > 0] for row in sizes]


def _with_margins(candidates: Candidates, model: Sequence[int]) -> list[int]:
    return sorted(set(model).union(*(candidates.margins[term] for term in model)))


def _fittable(candidates: Candidates, active: Sequence[int]) -> list[int]:
    """These terms and their margins, less those that cannot be fitted beside stronger ones."""
    if candidates.can_fit(model := _with_margins(candidates, active)):
        return model
    model = []
    for term in active:
        if candidates.can_fit(larger := _with_margins(candidates, [*model, term])):
            model = larger
    return model


def _held_out_error(training: Array, held: Array, columns: Array) -> float:
    """The held-out sum of squares of a least-squares fit, in which a column may be empty."""
    gram = training[np.ix_(columns, columns)]
    ridge = 1e-10 * gram.diagonal().max() * np.eye(len(columns))
    beta = np.append(np.linalg.solve(gram + ridge, training[columns, -1]), -1)
    used = np.append(columns, -1)
    return float(beta @ held[np.ix_(used, used)] @ beta)
