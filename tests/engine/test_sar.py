"""The sparse and the dense algebra of a simultaneous autoregression, on maps of awkward shapes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from pysae import InputError, eblupSFH
from pysae.engine.covariance.sar_algebra import DenseSar, SparseSar, sar_field, sar_pattern
from pysae.engine.sparse import dissection
from validation import simulate

DRAWS = np.random.RandomState(3)


def standardised(links):
    links = links * (1 - np.eye(len(links)))
    return sparse.csr_array(links / np.maximum(links.sum(1, keepdims=True), 1e-300))


def with_hub(weights, neighbours):
    links = weights.toarray()
    links[7, :neighbours] = 1
    return standardised(links)


MAPS = {
    "few areas": simulate.irregular(64),
    "irregular": simulate.irregular(300, islands=4),
    "a chain": standardised(np.eye(150, k=1) + np.eye(150, k=-1)),
    "one way": standardised(np.eye(150, k=1)),
    "mostly islands": simulate.irregular(200, islands=190),
    "pairs": standardised(np.kron(np.eye(60), np.ones((2, 2)))),
    "random links": standardised(DRAWS.uniform(size=(200, 200)) < 0.015),
    "a small hub": with_hub(simulate.irregular(200), 60),
    "a large hub": with_hub(simulate.irregular(150), 150),
    "all neighbours": standardised(DRAWS.uniform(size=(150, 150))),
}


def diagonals(matrices):
    return matrices.diagonal(0, 1, 2)


def traces(matrices):
    return diagonals(matrices).sum(1)


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("algebra", [DenseSar, lambda w: SparseSar(w, sar_pattern(w), 12)])
def test_every_quantity_equals_textbook_algebra(name, algebra):
    weights = MAPS[name]
    field, w, eye = algebra(weights), weights.toarray(), np.eye(weights.shape[0])
    draws = np.random.RandomState(4)
    rho, multiple = np.array([[0.8], [-0.4]]), np.array([[0.3], [1.5]])
    gain, own = draws.uniform(0, 3, (2, 2, len(w)))
    found = field.conditioned(rho, gain, field.prior(rho))

    root = eye - rho[..., None] * w
    c = root.swapaxes(1, 2) @ root
    slope, e = 2 * rho[..., None] * (w.T @ w) - w - w.T, own[..., None] * eye
    m, prior = np.linalg.inv(c + gain[..., None] * eye), np.linalg.inv(c)
    shifted = np.linalg.inv(c + multiple[..., None] * eye)
    u, n, vectors = e + multiple[..., None] * slope, prior - m, draws.normal(size=(2, 3, len(w)))
    pairs = [[traces(m @ a @ m @ b) for a in (e, slope)] for b in (e, slope)]
    for ours, expected in [
        (found.solve(vectors), vectors @ m),
        (found.solve_prior(vectors), vectors @ prior),
        (found.logdet_ratio(), np.linalg.slogdet(prior)[1] - np.linalg.slogdet(m)[1]),
        (found.inverse_diagonal(), diagonals(m)),
        (found.prior_diagonal(), diagonals(prior)),
        (found.slope_trace(), traces(n @ slope)),
        (found.trace_products(own[:, None]), np.transpose(pairs)),
        (found.prior_trace_products(), traces(n @ slope @ n @ slope) - pairs[1][1]),
        (
            found.shifted_traces(multiple[:, 0], own),
            [traces(e @ m @ shifted), traces(e @ m @ c @ shifted)],
        ),
        (found.sandwich(own), diagonals(m @ e @ m)),
        (
            found.sandwiches(np.full((2, 1), 3.0), own, multiple, own),
            [3 * diagonals(m @ u @ m), diagonals(m @ (3 * u @ m @ u - e) @ m)],
        ),
        (found.prior_sandwich(), diagonals(m @ slope @ prior @ slope @ m)),
        (
            found.mixed_sandwich(multiple, np.ones((2, 1))),
            diagonals(m @ (multiple[..., None] * slope + 2 * w.T @ w) @ m),
        ),
        (found.reweighted_sandwich(own), diagonals(m @ c @ e @ prior @ e @ c @ m)),
    ]:
        assert_allclose(ours, expected, rtol=1e-9, atol=1e-11)


@np.errstate(all="ignore")
def test_a_sample_that_is_not_finite_leaves_the_others_alone():
    field, rho = sar_field(MAPS["irregular"]), np.array([[np.nan], [0.5]])
    both = field.conditioned(rho, np.ones((2, 300)), field.prior(rho)).prior_sandwich()
    alone = field.conditioned(rho[1:], np.ones((1, 300)), field.prior(rho[1:])).prior_sandwich()
    assert np.isnan(both[0]).any()
    assert_allclose(both[1], alone[0], rtol=1e-12)


def test_the_factor_grows_little_faster_than_the_map():
    small, large = (sar_field(simulate.grid(side, side)).tree.floats for side in (30, 90))
    assert large < 2 * 9 * small


def test_only_a_crowded_map_gets_dense_algebra():
    large = simulate.irregular(1100)
    assert type(sar_field(large)) is SparseSar
    assert type(sar_field(with_hub(large, 100))) is SparseSar
    assert type(sar_field(with_hub(large, 700))) is DenseSar
    assert type(sar_field(standardised(DRAWS.uniform(size=(1100, 1100)) < 0.005))) is DenseSar
    assert type(sar_field(MAPS["all neighbours"])) is DenseSar


@pytest.mark.filterwarnings("ignore:.* areas have no neighbour")
def test_a_map_that_needs_huge_dense_matrices_is_refused():
    size = dissection.DENSE_AREAS + 2
    others, centre = np.arange(1, size), np.zeros(size - 1, dtype=int)
    star = sparse.csr_array((np.full(size - 1, 1 / others.size), (centre, others)), (size, size))
    with pytest.raises(InputError, match="12,001 of them would be held in dense matrices"):
        eblupSFH("y ~ x", "v", star, data=simulate.areas(size, 1))


def test_links_at_random_end_in_a_dense_block_that_has_a_limit(monkeypatch):
    size = 1000
    rows, columns = np.arange(size).repeat(5), np.random.RandomState(1).randint(size, size=5 * size)
    links = sparse.csr_array((np.full(5 * size, 0.2), (rows, columns)), (size, size))
    monkeypatch.setattr(dissection, "_DEEPEST", 5)
    field, rho, vector = sar_field(links), np.array([[0.5]]), np.ones((1, 1, size))
    solved = field.prior(rho).solve(vector)
    assert_allclose(solved + field.multiply(-rho, rho**2, solved), vector, rtol=1e-10)
    monkeypatch.setattr(dissection, "DENSE_AREAS", 900)
    with pytest.raises(InputError, match="would be held in dense matrices"):
        sar_field(links)
