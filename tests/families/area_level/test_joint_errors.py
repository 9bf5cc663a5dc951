"""Joint errors against dense algebra, their own draws, and brute-force bootstraps."""

import numpy as np
import pytest

import pysae
from pysae.core.joint import Combinations
from pysae.engine.uncertainty.integrated import posterior
from pysae.errors import muted
from tests import examples
from tests.slow import slow_after
from validation import simulate

LINEAR = ["mseFH", "mseFH2", "mseFH3", "mseMFH", "mseSFH", "pbmseSTFH"]


def fitted(name, **changes):
    """The example with its rows shuffled, and two of them unsampled."""
    given = examples.arguments(name) | changes
    data = given["data"].sample(frac=1, random_state=1)
    response = (given.get("formula") or given["formulas"][0]).split()[0]
    data.loc[data.index[[2, 9]], response] = np.nan
    with muted():
        return getattr(pysae, name)(**given | {"data": data})


def dense_parts(problem, theta):
    """G, V^-1, U = I - G V^-1, Q and the BLUP. Only G and R come from the structure."""
    covariance, x = problem.covariance, problem.x.T
    seen, identity = problem.observed[0], np.eye(len(x))
    g = covariance.at(theta[None]).effects(identity[None])[0]
    root = covariance.colour_noise(np.diag(covariance.noise_scales()))
    inverse = np.zeros_like(g)
    inverse[np.ix_(seen, seen)] = np.linalg.inv((g + root.T @ root)[np.ix_(seen, seen)])
    u, q = identity - g @ inverse, np.linalg.inv(x.T @ inverse @ x)
    return g, inverse, u, q, (g @ inverse + u @ x @ q @ x.T @ inverse) @ problem.y[0]


def dense_analytic(model, name):
    problem, theta, x = model.problem, model.estimate.theta, model.problem.x.T
    g, inverse, u, q, _ = dense_parts(problem, theta)
    steps = 1e-4 * np.eye(theta.size)

    def slopes_at(point):
        ends = [[dense_parts(problem, point + s * step)[0] for s in (1, -1)] for step in steps]
        return np.array([(above - below) / 2e-4 for above, below in ends])

    slopes = slopes_at(theta)
    projection = inverse if name == "mseFH" else inverse - inverse @ x @ q @ x.T @ inverse
    spread = np.linalg.inv(np.einsum("kij,lji->kl", projection @ slopes, projection @ slopes) / 2)
    middle = 2 * np.einsum("kl,kij,ljm->im", spread, slopes @ inverse, slopes, optimize=True)
    if problem.method == "ML":
        traces = [np.trace(q @ x.T @ inverse @ slope @ inverse @ x) for slope in slopes]
        middle += np.tensordot(spread @ traces / 2, slopes, 1)
    if name == "mseSFH":
        bends = [(slopes_at(theta + step) - slopes_at(theta - step)) / 2e-4 for step in steps]
        middle -= np.tensordot(spread, bends, 2) / 2
    return u @ (g + (x @ q @ x.T + middle) @ u.T)


@np.errstate(all="ignore")
def dense_integrated(model):
    nodes, x, total = posterior(model.problem).nodes, model.problem.x.T, 0.0
    for theta, weight in zip(nodes.points, nodes.weights, strict=True):
        g, _, u, q, blup = dense_parts(model.problem, theta)
        gap = blup - model.estimates()
        total = total + weight * (u @ g + u @ x @ q @ x.T @ u.T + np.outer(gap, gap))
    return total


def matrix_of(errors):
    rows = errors.variances().size
    owner, row = np.divmod(np.arange(rows**2), rows)
    sums = Combinations(owner, row, (owner == row).astype(float), rows)
    return errors.covariances(sums).reshape(rows, rows)


def check_sums(result, dense):
    """An aggregate and a difference have the MSEs of the dense matrix, at the result's own MSEs."""
    table, targets = result.to_frame(), getattr(result._model, "targets", 1)
    scales = np.sqrt(table.mse.to_numpy() / dense.diagonal())
    dense = dense * np.outer(scales, scales)
    groups, sizes = np.arange(len(table) // targets) % 3, 1.0 + np.arange(len(table) // targets)
    weights = np.kron((groups == np.arange(3)[:, None]) * sizes, np.eye(targets))
    with muted():
        found = result.aggregate(groups, size=sizes, total=True).to_frame().mse
    np.testing.assert_allclose(found, np.diag(weights @ dense @ weights.T), rtol=1e-6)
    gap = result._uncertainty.errors.mse(
        Combinations(np.array([0, 0, 1, 1]), np.array([0, 2, 2, 5]), np.array([1.0, -1, 1, -1]), 2)
    )
    expected = [dense[i, i] + dense[j, j] - 2 * dense[i, j] for i, j in [(0, 2), (2, 5)]]
    np.testing.assert_allclose(gap, expected, rtol=1e-6)


def check_draws(errors, dense):
    """Each mean product is within five of its own standard errors, since a mixture has tails."""
    draws = errors.simulate(20_000, np.random.default_rng(1))
    draws = np.column_stack([draws, draws.sum(1)])
    sums = np.vstack([np.eye(len(dense)), np.ones(len(dense))])
    means, squares = draws.T @ draws / len(draws), (draws**2).T @ draws**2 / len(draws)
    chance = np.sqrt((squares - means**2) / len(draws))
    assert np.abs((means - sums @ dense @ sums.T) / chance).max() < 5


@pytest.mark.parametrize(
    ("name", "changes"),
    [(name, {}) for name in LINEAR] + [(name, {"method": "ML"}) for name in LINEAR[:-1]],
)
def test_analytic_errors_equal_dense_algebra(name, changes):
    result = fitted(name, **changes)
    dense = dense_analytic(result._model, name)
    errors = result._model.joint_errors(result.mse_type)
    np.testing.assert_allclose(matrix_of(errors), dense, atol=1e-6 * dense.max())
    np.testing.assert_allclose(errors.variances(), dense.diagonal(), rtol=1e-6)
    check_sums(result, dense)
    check_draws(errors, dense)


@pytest.mark.parametrize("name", slow_after(2, ["mseFH", "mseMFH", "mseFH3", "mseSFH"]))
def test_integrated_errors_equal_dense_algebra(name):
    result = fitted(name, mse_type="integrated")
    dense = dense_integrated(result._model)
    np.testing.assert_allclose(result.to_frame().mse, dense.diagonal(), rtol=1e-6)
    check_sums(result, dense)
    check_draws(result._uncertainty.errors, dense)


@pytest.mark.parametrize("name", ["mseFH3", "pbmseSTFH"])
def test_a_panel_is_ranked_within_each_period(name):
    rows = fitted(name)._model.rows()
    assert rows.period == "time"
    assert len(rows.comparable()) == len(set(rows.keys["time"]))


def test_a_panel_without_a_column_of_periods_is_too():
    panel = pysae.data("simpanel").query("time <= 3")
    given = {"proxmat": pysae.proximity(pysae.data("simpanelprox")).toarray(), "data": panel}
    with muted():
        result = pysae.pbmseSTFH("y ~ x", D=14, T=3, vardir="v", B=5, rng=1, **given)
    assert [set(rows % 3) for rows in result._model.rows().comparable()] == [{0}, {1}, {2}]


_SAMPLED = np.arange(40) % 8 != 3
_NEAR = {"correlation": "spatial", "corMatrix": simulate.irregular(35)}
_ERRORS = np.tile(np.diag([0.0, 0.1]), (40, 1, 1))
VARIANTS = {
    "adjusted": {"method": "amrl"},
    "measurement error": {"method": "me", "Ci": _ERRORS, "mse_type": "jackknife"},
    "spatial": _NEAR,
    "spatial, integrated": _NEAR | {"mse_type": "integrated"},
    "robust": {"method": "reblup", "mse_type": "pseudo"},
    "robust, integrated": {"method": "reblupbc", "mse_type": "integrated"},
    "robust, spatial": _NEAR | {"method": "reblup", "mse_type": "pseudo"},
    "log": {"transformation": "log", "backtransformation": "bc_crude", "mse_type": "integrated"},
}


def variant(name, generator, mse=True):
    """A fit of fh to a new sample with five unsampled areas, and the truth."""
    x, noise = np.cos(np.arange(40.0)) * 2, np.linspace(0.5, 1.5, 40)
    effects = generator.normal(size=40)
    if "spatial" in name:
        spread = np.eye(35) - 0.4 * _NEAR["corMatrix"].toarray()
        effects[_SAMPLED] = np.linalg.solve(spread, effects[_SAMPLED])
    truth = x + effects
    y = np.where(_SAMPLED, truth + np.sqrt(noise) * generator.normal(size=40), np.nan)
    if name == "measurement error":
        x = x + np.sqrt(0.1) * generator.normal(size=40)
    if name == "log":
        truth, y = np.exp(truth / 10), np.exp(y / 10)
        noise = noise * y**2 / 100
    given = {key: value for key, value in VARIANTS[name].items() if mse or key != "mse_type"}
    data = pysae.data("milk").iloc[:40, :0].assign(y=y, x=x, v=noise)
    with muted():
        return pysae.fh("y ~ x", "v", data, MSE=mse, **given), truth


@pytest.mark.parametrize("name", VARIANTS)
def test_draws_of_fh_have_the_covariance_of_its_sums(name):
    result = variant(name, np.random.default_rng(2))[0]
    errors = result._uncertainty.errors
    dense = matrix_of(errors)
    np.testing.assert_allclose(dense.diagonal(), result.mse, rtol=1e-6)
    np.testing.assert_allclose(dense, dense.T, atol=1e-9)
    check_sums(result, dense)
    if name == "spatial":  # Draws allow for g4 row by row, and it is large in so small a sample.
        variances = errors.simulate(20_000, np.random.default_rng(1)).var(0)
        np.testing.assert_allclose(variances, result.mse, rtol=0.05)
        errors = result._model.joint_errors("spatialparboot")
    check_draws(errors, matrix_of(errors))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["adjusted", "measurement error", "robust", "log"])
def test_sums_of_fh_match_brute_force(name):
    """The MSE of a sum over that under independence, which leaves out the rows' own MSEs' bias."""
    generator = np.random.default_rng(3)
    weights = np.array([np.ones(40), ~_SAMPLED, np.eye(40)[0] - np.eye(40)[3]])
    errors, matrices = [], []
    for sample in range(500):
        result, truth = variant(name, generator, mse=sample < 30)
        errors.append(result._model.estimates() - truth)
        if sample < 30:
            matrices.append(matrix_of(result._uncertainty.errors))
    found, expected = (
        np.diag(weights @ matrix @ weights.T) / (weights**2 @ matrix.diagonal())
        for matrix in (np.mean(matrices, 0), np.transpose(errors) @ errors)
    )
    np.testing.assert_allclose(found, expected, rtol=0.2)  # Three Monte Carlo standard errors.
