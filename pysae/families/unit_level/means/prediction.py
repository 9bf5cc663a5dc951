"""The EBLUPs of finite-population means under the nested-error model, and their MSEs."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pysae.core.bootstrap import ParametricBootstrap, Refits, Samples, Tally
from pysae.core.joint import AddedErrors, FactorErrors, IndependentErrors, JointErrors
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batch_size
from pysae.engine.numerics.streams import Stream
from pysae.engine.uncertainty.mse import MseTerms
from pysae.families.unit_level.base.inputs import at_targets
from pysae.families.unit_level.base.nested_error import NestedError, UnitFit


@dataclass(frozen=True)
class Populations:
    """The I target domains. One whose population is not described has NaN."""

    positions: Array
    """Each one's place among the sampled domains, or -1."""
    x_means: Array
    """(p, I), on the model's basis."""
    sizes: Array

    def fractions(self, model: NestedError) -> Array:
        return at_targets(model.counts, self.positions) / self.sizes


def eblups(model: NestedError, fit: UnitFit, targets: Populations) -> Array:
    """The (B, I) EBLUPs X'b + f (ybar - xbar'b) + (1 - f) u of Battese, Harter and Fuller.

    X holds a domain's population means, ybar and xbar its sample means, f is its sampling fraction
    and u its predicted effect.
    """
    sampled, where = targets.fractions(model), targets.positions
    own = at_targets(fit.means - fit.beta @ model.x_means, where)
    return (
        fit.beta @ targets.x_means + sampled * own + (1 - sampled) * at_targets(fit.effects, where)
    )


def prasad_rao(model: NestedError, fit: UnitFit, targets: Populations) -> MseTerms:
    """The second-order MSE of one fit, with the error of the unsampled units' mean in g1."""
    su, se, vcov = fit.refvar[0], fit.errorvar[0], fit.beta_covariance[0]
    counts, total = model.counts, se + model.counts * su
    covariance = model.variance_covariance(fit)
    n, rest = at_targets(counts, targets.positions), 1 - targets.fractions(model)
    gamma, own = n * su / (se + n * su), rest / targets.sizes
    turn = np.array([se, -su])
    g3 = rest**2 * n * (turn @ covariance @ turn) / (se + n * su) ** 3
    correction = np.zeros_like(g3)
    if not model.restricted:
        forms = [
            model.between(counts**2 / total**2),
            model.within / se**2 + model.between(counts / total**2),
        ]
        bias = -0.5 * covariance @ [(vcov * form).sum() for form in forms]
        slopes = rest**2 * (1 - gamma) ** 2, rest**2 * n * su**2 / (se + n * su) ** 2 + own
        correction = bias @ slopes
    return MseTerms(*_known_terms(model, fit, targets), g3[None], correction[None])


def integrated(model: NestedError, y: Array, estimates: Array, targets: Populations) -> MseTerms:
    """g1 + g2 + (BLUP - estimate)^2, averaged over the variances. The last term is twice g3."""
    fits, weights = model.posterior(y)
    terms = *_known_terms(model, fits, targets), (eblups(model, fits, targets) - estimates) ** 2 / 2
    g1, g2, g3 = (weights[None] @ term for term in terms)
    return MseTerms(g1, g2, g3, np.zeros_like(g1))


def joint_errors(
    model: NestedError, fit: UnitFit, targets: Populations, more: Array | float = 0.0
) -> JointErrors:
    """diag(g1 + more) + L'Cov(b) L for one fit, where L'Cov(b) L has g2 on its diagonal.

    Without `more`, it is the covariance of the BLUPs' errors.
    """
    own = _known_terms(model, fit, targets)[0][0] + more
    return _independent_and_shared(own, _coefficient_loadings(model, fit, targets)[0])


def integrated_joint_errors(
    model: NestedError, y: Array, estimates: Array, targets: Populations
) -> JointErrors:
    """diag(g1) + L'Cov(b) L + d d' averaged over the variances, where d is BLUP - estimate."""
    fits, weights = model.posterior(y)
    shifts = eblups(model, fits, targets) - estimates
    loadings = np.concatenate([_coefficient_loadings(model, fits, targets), shifts[:, None]], 1)
    loadings *= np.sqrt(weights)[:, None, None]
    own = weights @ _known_terms(model, fits, targets)[0]
    return _independent_and_shared(own, loadings.reshape(-1, own.size))


def _independent_and_shared(own: Array, loadings: Array) -> JointErrors:
    """A domain whose population is not described has NaN, and gets no error."""
    shared = FactorErrors(np.nan_to_num(loadings, copy=False))
    return AddedErrors([IndependentErrors(np.fmax(own, 0.0)), shared])


def _coefficient_loadings(model: NestedError, fit: UnitFit, targets: Populations) -> Array:
    """(B, p, I): Cov(b)^(1/2) L, where L = X - (f + (1 - f) gamma) xbar is a BLUP's slope in b."""
    where = targets.positions
    unexplained = (1 - targets.fractions(model)) * (1 - at_targets(fit.shrinkage, where))
    left = targets.x_means - (1 - unexplained[:, None]) * at_targets(model.x_means, where)
    return np.linalg.cholesky(fit.beta_covariance).swapaxes(1, 2) @ left


def _known_terms(model: NestedError, fit: UnitFit, targets: Populations) -> tuple[Array, Array]:
    """g1 and g2, which make up the MSE when the variances are known: (B, I)."""
    rest = 1 - targets.fractions(model)
    unexplained = rest * (1 - at_targets(fit.shrinkage, targets.positions))
    g1 = rest * (unexplained * fit.refvar[:, None] + fit.errorvar[:, None] / targets.sizes)
    sample_means = at_targets(model.x_means, targets.positions)
    g2 = np.empty_like(g1)
    for b, covariance in enumerate(fit.beta_covariance):  # One fit at a time, to save memory.
        left = targets.x_means - (1 - unexplained[b]) * sample_means
        g2[b] = (covariance @ left * left).sum(0)
    return g1, g2


def bootstrap(model: NestedError, fit: UnitFit, targets: Populations) -> ParametricBootstrap:
    """The parametric bootstrap of the means.

    Each sample comes with the mean error of the unsampled units, in R's order of draws.
    """
    where, sampled = targets.positions, targets.fractions(model)
    others = np.nan_to_num(targets.sizes - at_targets(model.counts, where))
    rest = np.sqrt(np.divide(fit.errorvar[0], others, out=np.zeros_like(others), where=others > 0))
    own_effect = np.where(where < 0, np.sqrt(fit.refvar[0]), 0.0)
    scales = np.column_stack([rest, own_effect]).ravel()

    def simulate(stream: Stream, samples: int) -> Samples:
        y, effects, more = model.simulate(fit, stream, samples, scales)
        errors = model.domains.sum(y - fit.beta @ model.x) / model.counts - effects
        truth = fit.beta @ targets.x_means + at_targets(effects, where) + more[:, 1::2]
        truth += sampled * at_targets(errors, where) + (1 - sampled) * more[:, ::2]
        return Samples(y, truth)

    batch = batch_size(model.x.shape[1] + scales.size)
    return ParametricBootstrap(simulate, partial(_refit, model, targets), batch)


def _refit(model: NestedError, targets: Populations, y: Array) -> Refits:
    return Refits(eblups(model, model.fit(y), targets), Tally(len(y)))
