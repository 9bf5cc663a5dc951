import numpy as np
import pytest

from validation.studies import bivariate, coverage, thesis, three_fold
from validation.studies.study import Figure, Run, mean_of, mean_root


class Small(Run):
    def count(self, full):
        return 20


def test_the_jackknife_gives_the_textbook_error_of_a_mean():
    values = np.random.default_rng(1).normal(size=20)
    assert mean_of(values).error == pytest.approx(values.std(ddof=1) / np.sqrt(20))


def test_a_published_figure_that_is_far_off_is_marked():
    assert "differs" in Figure(0.36, 0.001).beside(0.37)
    assert "differs" not in Figure(0.36, 0.001).beside(0.362)


def test_the_three_fold_variances_are_as_precise_as_in_the_paper():
    found = list(three_fold.first_table(Small(), 50).values())
    paper = three_fold.published(three_fold.TABLE_1, 14, 4)[:, 0]
    for row in (9, 10, 11):
        assert abs(found[row].value - paper[row]) < 3 * found[row].error


def test_the_bivariate_gain_grows_with_the_correlation():
    (weak, *_), _ = bivariate.scenario(Run(quick=True), 0.3, 0.0)
    (strong, *_), _ = bivariate.scenario(Run(quick=True), 0.9, 0.0)
    # With known parameters the gain is 1 - sqrt(1 - rho^2 / 2).
    assert (weak.value, strong.value) == pytest.approx((2.3, 22.9), abs=3 * strong.error)
    assert strong.value > weak.value + 10


def test_outliers_hurt_the_robust_fit_less():
    found = thesis.area_level(Small(), outliers=True)
    plain, robust = (mean_root(found[name][:, 1, :95]) for name in ("`eblupFH`", "`reblup`"))
    assert robust.value < 0.85 * plain.value


def test_a_study_does_not_depend_on_the_number_of_processes():
    sample = coverage.models()["`mseFH`", "64 areas"]
    one, two = (Run(True, jobs).means(sample, 200, [1])[""] for jobs in (1, 2))
    np.testing.assert_array_equal(one, two)
