"""The joint errors of an area-level model's estimates, from products with G and V^-1.

With U = I - G V^-1 and A = U X, the second-order matrix of MSEs is

    C = U G + A Q A' + U (2 sum D V^-1 D - D_bias) U',

whose diagonal is g1 + g2 + 2 g3 - correction. Each column of the root of theta's covariance gives
one D = sum_k root_k V_k, and theta's bias gives D_bias. A Q A' has the rank of X, and the rest is
zero between independent domains, so C is never formed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from pysae.core.joint import AddedErrors, Combinations, FactorErrors, IndependentErrors, JointErrors
from pysae.engine.covariance.diagonal import Diagonal
from pysae.engine.covariance.protocol import Marginal
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics.linalg import Array, inverse_root, transpose
from pysae.engine.numerics.parallel import batch_size, batches
from pysae.engine.uncertainty import mse
from pysae.families.area_level.base.structure import AreaStructure

if TYPE_CHECKING:
    from pysae.engine.uncertainty.integrated import Posterior

Product = Callable[[Array], Array]
"""Multiplies (B, m, n) vectors by B matrices."""


@dataclass(frozen=True, eq=False)
class OutsideRows:
    """Rows that the fit lacks. They share its coefficients, and have independent effects."""

    covered: Array
    """The mask of the rows that the fit holds, among all."""
    x: Array
    """The design of all rows, on the fit's basis."""

    def joined(self, inside: Array, outside: Array) -> Array:
        """(..., fitted rows) values, completed from values that broadcast to (..., all rows)."""
        every = np.array(np.broadcast_to(outside, (*inside.shape[:-1], self.covered.size)))
        every[..., self.covered] = inside
        return every


@dataclass(frozen=True, eq=False)
class Predictor:
    """The BLUP at B values of theta, for the fit's rows and any outside it."""

    fit: Gls
    outside: OutsideRows | None

    def estimates(self) -> Array:
        if self.outside is None:
            return self.fit.eblup()
        return self.outside.joined(self.fit.eblup(), self.fit.beta @ self.outside.x)

    def loadings(self) -> Array:
        """(B, p, n) loadings F with F'F = A Q A', the error from estimating the coefficients."""
        design = mse.unexplained_design(self.fit)
        if self.outside is not None:
            design = self.outside.joined(design, self.outside.x)
        return transpose(inverse_root(self.fit.gram)) @ design

    @cached_property
    def _effect_variance(self) -> Array:
        """The (B, 1) variance of the effect of a row outside the fit."""
        return self.fit.marginal.effect_variances().mean(1, keepdims=True)

    def variances(self, inside: Array) -> Array:
        """The fit's (B, n) variances, with that of its effect for each row outside."""
        if self.outside is None:
            return inside
        return self.outside.joined(inside, self._effect_variance)

    def multiply(self, product: Product, vectors: Array) -> Array:
        """(m, n) vectors times a covariance of the fit's rows, extended likewise: (B, m, n)."""
        stacked = np.broadcast_to(vectors, (len(self.fit.theta), *vectors.shape))
        if self.outside is None:
            return product(stacked)
        inside = product(stacked[..., self.outside.covered])
        return self.outside.joined(inside, self._effect_variance[:, None] * stacked)

    def draws(self, inside: Array, generator: np.random.Generator) -> Array:
        """(count, n) errors of the fit's rows, with an effect drawn for each row outside."""
        if self.outside is None:
            return inside
        normals = generator.standard_normal((len(inside), self.outside.covered.size))
        return self.outside.joined(inside, np.sqrt(self._effect_variance) * normals)


@dataclass(frozen=True, eq=False)
class EffectErrors(JointErrors):
    """The errors from predicting the effects and from estimating theta: C less A Q A'."""

    predictor: Predictor
    blocks: Array
    """A number for each row. Rows with different numbers are independent."""
    terms: mse.MseTerms
    root: Array
    """(k, r): theta's covariance is root root'."""
    bias: Product | None
    """Multiplies by D_bias."""

    def variances(self) -> Array:
        return self.predictor.variances(_own_variances(self.terms))[0]

    def covariances(self, sums: Combinations) -> Array:
        multiply = partial(self.predictor.multiply, self._product)
        return _block_products(multiply, self.blocks, sums, len(self.root))[0]

    def _product(self, vectors: Array) -> Array:
        marginal = self.predictor.fit.marginal
        total = marginal.effects(vectors)
        b = vectors - marginal.solve(total)
        for moved, column in zip(
            np.tensordot(self.root.T, marginal.derivatives(b), (1, 1)), self.root.T, strict=True
        ):
            total = total + 2 * _moved(marginal, column, marginal.solve(moved))
        if self.bias is not None:
            total = total - self.bias(b)
        return _unexplained(marginal, total)

    def simulate(self, count: int, generator: np.random.Generator) -> Array:
        """U G comes from one simulated sample, and each U D V^-1 D U' from one more.

        The correction need not be a covariance, so it only rescales each row.
        """
        fit, terms = self.predictor.fit, self.terms
        errors = _best_predictor_errors(fit, count, generator)
        for column in self.root.T:
            effects, noise = _sample(fit, count, generator)
            moved = _moved(fit.marginal, column, fit.marginal.solve(effects + noise))
            errors += np.sqrt(2) * _unexplained(fit.marginal, moved)[0]
        drawn = terms.g1 + 2 * terms.g3
        errors *= np.sqrt(_own_variances(terms) / np.where(drawn > 0, drawn, np.inf))
        return self.predictor.draws(errors, generator)


@dataclass(frozen=True, eq=False)
class IntegratedErrors(JointErrors):
    """C is the posterior mean of U G + A Q A' + d d', where d is the BLUP less the estimates."""

    posterior: "Posterior"
    estimates: Array
    blocks: Array
    outside: OutsideRows | None

    def variances(self) -> Array:
        return self._variances

    @cached_property
    def _variances(self) -> Array:
        def diagonal(fit: Gls) -> tuple[Array, ...]:
            predictor = Predictor(fit, self.outside)
            shared = (self._loadings(predictor) ** 2).sum(1)
            return (predictor.variances(fit.marginal.g1()) + shared,)

        return self.posterior.mean(diagonal)[0]

    def covariances(self, sums: Combinations) -> Array:
        weights = sums.matrix(self.estimates.size)

        def products(fit: Gls) -> tuple[Array, ...]:
            predictor = Predictor(fit, self.outside)
            multiply = partial(predictor.multiply, partial(_best_predictor_product, fit.marginal))
            found = _block_products(multiply, self.blocks, sums, len(fit.theta))
            for loading in self._loadings(predictor).swapaxes(0, 1):
                found += loading[:, sums.row] * (weights @ loading.T).T[:, sums.owner]
            return (found,)

        return self.posterior.mean(products)[0]

    def simulate(self, count: int, generator: np.random.Generator) -> Array:
        """Each draw takes its own theta from the posterior."""
        nodes, errors = self.posterior.nodes, np.empty((count, self.estimates.size))
        chosen = generator.choice(nodes.weights.size, count, p=nodes.weights)
        for node in np.unique(chosen):
            draws = np.flatnonzero(chosen == node)
            fit = self.posterior.problem.at(nodes.points[node][None])
            predictor = Predictor(fit, self.outside)
            own = predictor.draws(_best_predictor_errors(fit, draws.size, generator), generator)
            shared = FactorErrors(self._loadings(predictor)[0])
            errors[draws] = own + shared.simulate(draws.size, generator)
        return errors

    def _loadings(self, predictor: Predictor) -> Array:
        """(B, p + 1, n) loadings F with F'F = A Q A' + d d'."""
        gaps = predictor.estimates() - self.estimates
        return np.concatenate([predictor.loadings(), gaps[:, None]], 1)


def analytic_errors(
    fit: Gls,
    structure: AreaStructure,
    terms: mse.MseTerms,
    is_corrected: bool,
    outside: OutsideRows | None = None,
) -> JointErrors:
    """The second-order joint errors whose diagonal has these terms.

    Bootstrap MSEs take them without the correction for bias, which fails where a bootstrap is most
    needed, and without which C is always a covariance matrix.
    """
    if not is_corrected:
        terms = replace(terms, correction=np.zeros_like(terms.g1))
    predictor = Predictor(fit, outside)
    own: JointErrors
    if isinstance(fit.problem.covariance, Diagonal):
        own = IndependentErrors(predictor.variances(_own_variances(terms))[0])
    else:
        root = inverse_root(fit.information("REML"))
        bias = partial(_bias_product, fit, structure, root) if is_corrected else None
        own = EffectErrors(
            predictor, _blocks(fit.problem, structure, outside), terms, root[0], bias
        )
    return AddedErrors([own, FactorErrors(predictor.loadings()[0])])


def known_parameter_errors(
    fit: Gls, structure: AreaStructure, outside: OutsideRows | None = None
) -> JointErrors:
    """The BLUP's joint errors U G + A Q A', which take theta as known."""
    predictor, g1 = Predictor(fit, outside), fit.marginal.g1()
    terms = mse.MseTerms(g1, mse.g2(fit), np.zeros_like(g1), np.zeros_like(g1))
    no_error = np.zeros((fit.theta.shape[1], 0))
    own = EffectErrors(predictor, _blocks(fit.problem, structure, outside), terms, no_error, None)
    return AddedErrors([own, FactorErrors(predictor.loadings()[0])])


def integrated_errors(
    problem: Problem, structure: AreaStructure, estimates: Array, outside: OutsideRows | None = None
) -> JointErrors:
    """The joint errors of these estimates, averaged over the variance parameters."""
    from pysae.engine.uncertainty.integrated import posterior

    blocks = _blocks(problem, structure, outside)
    return IntegratedErrors(posterior(problem), estimates, blocks, outside)


def _blocks(problem: Problem, structure: AreaStructure, outside: OutsideRows | None) -> Array:
    """For each row, the number of its independent domain. Linked areas are all in one."""
    rows = problem.x.shape[1]
    blocks = structure.effects(rows)[0].groups if structure.separable else np.zeros(rows, dtype=int)
    if outside is None:
        return blocks
    return outside.joined(blocks, blocks.max() + 1 + np.arange(outside.covered.size))


def _block_products(multiply: Product, blocks: Array, sums: Combinations, width: int) -> Array:
    """(M w)[row] for each term and each of B block-diagonal matrices M: (B, terms).

    `multiply` takes (m, n) vectors to (B, m, n), and holds about `width` floats for each entry.
    """
    shared, rows = _shared_vectors(blocks[sums.row], sums), blocks.size
    count, found = int(shared.max(initial=0)) + 1, None
    for some in batches(count, batch_size(rows * width)):
        terms = np.flatnonzero((shared >= some.start) & (shared < some.stop))
        places = (shared[terms] - some.start) * rows + sums.row[terms]
        vectors = np.bincount(places, sums.weight[terms], (some.stop - some.start) * rows)
        products = multiply(vectors.reshape(-1, rows))
        if found is None:
            found = np.empty((len(products), shared.size))
        found[:, terms] = products.reshape(len(products), -1)[:, places]
    assert found is not None
    return found


def _shared_vectors(blocks: Array, sums: Combinations) -> Array:
    """For each term, the number of the vector that carries its weight, given the term's block.

    The pieces of sums in different blocks do not meet, so they share a vector. There are as many
    vectors as the most sums that reach into one block.
    """
    owners = np.empty(blocks.max(initial=0) + 1, dtype=int)
    owners[blocks] = sums.owner
    if np.array_equal(owners[blocks], sums.owner):
        return np.zeros(blocks.size, dtype=int)
    pieces, places = np.unique(blocks * sums.count + sums.owner, return_inverse=True)
    of_piece = pieces // sums.count
    return (np.arange(pieces.size) - of_piece.searchsorted(of_piece))[places]


def _own_variances(terms: mse.MseTerms) -> Array:
    return np.maximum(terms.g1 + 2 * terms.g3 - terms.correction, 0.0)


def _unexplained(marginal: Marginal, vectors: Array) -> Array:
    """U v."""
    return vectors - marginal.effects(marginal.solve(vectors))


def _best_predictor_product(marginal: Marginal, vectors: Array) -> Array:
    """U G v."""
    return _unexplained(marginal, marginal.effects(vectors))


def _moved(marginal: Marginal, direction: Array, vectors: Array) -> Array:
    """sum_k direction_k V_k v, for a (k,) direction."""
    return np.tensordot(direction, marginal.derivatives(vectors), (0, 1))


def _bias_product(fit: Gls, structure: AreaStructure, root: Array, vectors: Array) -> Array:
    """D_bias v: the bias of G at the estimated theta, as far as the model's MSE allows for it."""
    found = structure.curvature(fit, root, vectors)
    if fit.problem.method == "ML":
        return found + _moved(fit.marginal, mse.ml_bias(fit, root)[0], vectors)
    return found


def _sample(fit: Gls, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """(1, count, n) effects and sampling errors from the fitted model."""
    covariance, theta = fit.problem.covariance, fit.theta[0]
    effects, noise = (
        scales * generator.standard_normal((count, scales.size))
        for scales in (covariance.innovation_scales(theta), covariance.noise_scales())
    )
    return covariance.colour(theta, effects)[None], covariance.colour_noise(noise)[None]


def _best_predictor_errors(fit: Gls, count: int, generator: np.random.Generator) -> Array:
    """(count, n) draws of G V^-1 (u + e) - u, whose covariance is U G."""
    effects, noise = _sample(fit, count, generator)
    return (fit.marginal.effects(fit.marginal.solve(effects + noise)) - effects)[0]
