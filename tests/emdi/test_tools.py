"""The functions around emdi's fh: tables, comparisons, benchmarks and accessors."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import emdi
from pysae.errors import InputError
from validation.cases.emdi_fh import simulated

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")

SHARE = np.arange(1, 34) / 561.3
"""These add up to 0.9995, as rounded shares do."""
ARCSINE = {"transformation": "arcsin", "backtransformation": "naive"}
IN_BOTH = {
    "coef(fit)": emdi.coef,
    "confint(fit, 'x', 0.9)": lambda fit: emdi.confint(fit, "x", 0.9),
    "intervals(fit)": emdi.intervals,
    "vcov(fit)": emdi.vcov,
    "c(extractAIC(fit), logLik(fit), nobs(fit))": lambda fit: [
        read(fit) for read in (emdi.extractAIC, emdi.logLik, emdi.nobs)
    ],
    "fitted(fit)": emdi.fitted,
    "ranef(fit)": emdi.ranef,
    "residuals(fit, 'standardized')": lambda fit: emdi.residuals(fit, "standardized"),
    "getResponse(fit)": emdi.getResponse,
    "getVarCov(fit)$varmat": lambda fit: emdi.getVarCov(fit).varmat,
    "getVarCov(fit, 2, 'marginal')[[1]]$varmat": lambda fit: [
        one.varmat for one in dict(emdi.getVarCov(fit, 2, "marginal")).values()
    ],
    "getVarCov(fit, 3, 'conditional')[[1]]$varmat": lambda fit: [
        one.varmat for one in dict(emdi.getVarCov(fit, 3, "conditional")).values()
    ],
    "estimators(fit, 'all', TRUE, TRUE)$ind[-1]": lambda fit: emdi.estimators(
        fit, "all", True, True
    ).iloc[:, 1:],
    "compare_pred(fit, fit, TRUE)[-1]": lambda fit: emdi.compare_pred(fit, fit, True).iloc[:, 1:],
    "compare(fit)$Brown": lambda fit: emdi.compare(fit).Brown,
    "compare(fit)$syndir": lambda fit: emdi.compare(fit).syndir,
    "benchmark(fit, 3, share)[-1]": lambda fit: emdi.benchmark(fit, 3, SHARE).iloc[:, 1:],
    "benchmark(fit, 3, share, 'ratio')$FH_Bench": lambda fit: (
        emdi.benchmark(fit, 3, SHARE, "ratio").FH_Bench
    ),
}


def fit_of(**options):
    return emdi.fh(**simulated(options, 3, True))


@pytest.mark.parametrize("correlation", ["no", "spatial"])
def test_the_tools_give_emdi_s_numbers(needs_r, tmp_path, correlation):
    needs_r("emdi")
    arguments = simulated({"MSE": True, "correlation": correlation}, 3, True)
    arguments["combined_data"]["y"] += 10
    arguments["combined_data"].to_csv(tmp_path / "areas.csv", index=False)
    np.savetxt(tmp_path / "W.txt", arguments.get("corMatrix", [0]))
    calls = dict(IN_BOTH)
    if correlation == "no":
        calls["benchmark(fit, 3, share, 'MSE_adj', TRUE)$ind[-1]"] = lambda fit: emdi.benchmark(
            fit, 3, SHARE, "MSE_adj", True
        ).ind.iloc[:, 1:]
    script = [
        "library(emdi); share <- 1:33 / 561.3",
        "fit <- fh(y ~ x + z, 'v', read.csv('areas.csv'), 'area', MSE = TRUE,",
        f"          correlation = '{correlation}', corMatrix = read.table('W.txt'))",
        *(f"cat(sprintf('%.15g', t(as.matrix({call}))), '\\n')" for call in calls),
    ]
    (tmp_path / "tools.R").write_text("\n".join(script))
    done = subprocess.run(["Rscript", "tools.R"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-1000:]
    fit = emdi.fh(**arguments)
    for (call, ours), line in zip(calls.items(), done.stdout.splitlines(), strict=True):
        theirs = np.array(line.replace("NA", "nan").split(), dtype=float)
        np.testing.assert_allclose(np.ravel(ours(fit)), theirs, rtol=1e-6, err_msg=call)


def test_compare_correlates_on_one_scale():
    fit = fit_of(**ARCSINE)
    areas = fit.framework.combined_data.dropna()
    synthetic = np.column_stack([np.ones(30), areas.x, areas.z]) @ emdi.coef(fit)
    expected = np.corrcoef(synthetic, np.arcsin(np.sqrt(areas.y)))[0, 1]
    assert pysae.compare(fit).syndir == pytest.approx(expected)
    assert pysae.compare(fit).Brown is None


def test_combine_data_orders_the_codes_and_marks_shared_names():
    census = pd.DataFrame({"area": ["b", "C", "a"], "n": [20, 30, 10]})
    sample = pd.DataFrame({"code": ["C", "a"], "n": [3, 1]})
    expected = pd.DataFrame({"code": list("abC"), "n.x": [1, np.nan, 3], "n.y": [10, 20, 30]})
    pd.testing.assert_frame_equal(emdi.combine_data(census, "area", sample, "code"), expected)
    with pytest.raises(InputError, match="pop_data lacks"):
        emdi.combine_data(sample, "code", census, "area")
    with pytest.raises(InputError, match="repeats"):
        emdi.combine_data(census, "area", pd.concat([sample, sample]), "code")


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda fit: emdi.estimators(fit, "Gini"), "indicator"),
        (lambda fit: emdi.estimators(fit, CV=True), "MSE=True"),
        (lambda fit: emdi.compare_pred(fit, fit, MSE=True), "MSE=True"),
        (lambda fit: emdi.benchmark(fit, 3, 2 * SHARE), "share"),
        (lambda fit: emdi.benchmark(fit, 3, SHARE, "MSE_adj"), "MSE"),
        (lambda fit: emdi.getVarCov(fit, 31, "marginal"), "individuals"),
        (lambda fit: emdi.coef(fit.ind), "result of fh"),
    ],
)
def test_bad_input_is_named(use, message):
    with pytest.raises(InputError, match=message):
        use(fit_of())


def test_crosscheck_names_the_defect_that_it_corrects(needs_r):
    needs_r("emdi")
    found = pysae.crosscheck("fh", **simulated({"method": "ml", "MSE": True}, 3, True))
    assert found, found
    assert "wrong sign" in found.notes[0]


@pytest.mark.parametrize("seeds", [{}, {"rng": 7}, {"seed": None}])
def test_crosscheck_gives_both_sides_one_stream(needs_r, seeds):
    needs_r("emdi")
    options = ARCSINE | {"MSE": True, "mse_type": "boot"} | seeds
    pysae.crosscheck("fh", **simulated(options, 3, True)).check()


def test_a_result_that_r_saved_matches_or_names_the_defect(needs_r, tmp_path):
    needs_r("emdi")
    simulated({}, 3, True)["combined_data"].to_csv(tmp_path / "areas.csv", index=False)
    script = """for (method in c('reml', 'ml')) saveRDS(emdi::fh(
        y ~ x + z, 'v', read.csv('areas.csv'), 'area', method, MSE = TRUE, seed = 3
    ), paste0(method, '.rds'))"""
    (tmp_path / "save.R").write_text(script)
    subprocess.run(["Rscript", "save.R"], cwd=tmp_path, check=True, capture_output=True)
    pysae.compare_result(fit_of(MSE=True), tmp_path / "reml.rds").check()
    found = pysae.compare_result(fit_of(MSE=True, method="ml"), tmp_path / "ml.rds")
    assert [gap.quantity for gap in found.gaps if not gap.passed] == ["MSE.FH"]
    assert "wrong sign" in found.notes[0]
