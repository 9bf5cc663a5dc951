"""Selection, benchmarking and the checks of a model, against what live emdi and spdep give."""

import json
import subprocess

import numpy as np
import pytest

import pysae
from pysae.emdi.comparison import spatialcor_tests
from pysae.parity.session import unavailable

SCRIPT = """
suppressMessages({library(emdi); library(spdep)})
data(milk, grapes, grapesprox, package = "sae")
# emdi's optimiser has an absolute tolerance, so small units make it precise.
milk[c("yi", "SD")] <- 1000 * milk[c("yi", "SD")]
milk$v <- milk$SD^2
milk$g <- factor(milk$MajorArea)
quiet <- function(e) { capture.output(r <- suppressMessages(suppressWarnings(e))); r }
show <- function(name, x) cat(name, "\\t[", toString(sprintf("%.17g", unlist(x))), "]\\n")
f <- quiet(fh(yi ~ ni + CV + g, "v", milk, method = "ml", MSE = TRUE))
show("r_squared", f$model$model_select[c("AdjR2", "FH_R2")])
show("normality", t(quiet(summary(f))$normality))
show("brown", quiet(compare(f))$Brown)
show("vif", diag(solve(cor(model.matrix(~ ni + CV + g, milk)[, -1]))))
for (t in c("raking", "ratio", "MSE_adj")) show(t, benchmark(f, 1000, milk$ni / 10150, t)$FH_Bench)
large <- quiet(fh(yi ~ ni * CV + g * SD, "v", milk, method = "ml"))
small <- quiet(fh(yi ~ ni, "v", milk, method = "ml"))
for (k in c("AIC", "BIC", "KIC")) {
  chosen <- quiet(list(
    emdi::step(large, criteria = k), emdi::step(small, ~ ni * CV * SD + g, k),
    emdi::step(small, list(lower = ~ni, upper = ~ . + CV * g), k, "forward")
  ))
  show(k, lapply(chosen, function(one) one$model$model_select[[k]]))
}
W <- as.matrix(grapesprox)
show("whole", quiet(spatialcor.tests(grapes$grapehect, W))[, 2:3])
e <- sae::eblupSFH(grapehect ~ area + workdays - 1, var, W, data = grapes)
m <- quiet(moran.test(c(grapes$grapehect - e$eblup) / sqrt(grapes$var), mat2listw(W)))
show("moran", c(m$estimate, m$p.value))
W[c(3, 9), ] <- W[, c(3, 9)] <- 0
show("islands", quiet(spatialcor.tests(grapes$grapehect[1:40], W[1:40, 1:40]))[, 2:3])
"""
MILK = pysae.data("milk").assign(g=lambda milk: milk.MajorArea.astype(str))
MILK[["yi", "SD"]] *= 1000


@pytest.fixture(scope="module")
def r(tmp_path_factory):
    if reason := unavailable(["emdi", "sae", "spdep"]):
        pytest.skip(reason)
    (script := tmp_path_factory.mktemp("r") / "script.R").write_text(SCRIPT)
    lines = subprocess.run(["Rscript", script], capture_output=True, text=True, check=True).stdout
    pairs = (line.split("\t") for line in lines.splitlines())
    return {name.strip(): json.loads(values) for name, values in pairs}


def fit(formula):
    return pysae.mseFH(formula, "SD^2", "ML", data=MILK, solver="exact")


@pytest.mark.parametrize("table", ["r_squared", "normality", "brown", "vif"])
def test_the_checks(r, table):
    found = pysae.diagnose(fit("yi ~ ni + CV + g"), refit=False)[table]
    np.testing.assert_allclose(np.ravel(found.drop(columns="R2", errors="ignore")), r[table], 1e-6)


@pytest.mark.parametrize("kind", ["raking", "ratio", "MSE_adj"])
def test_benchmarks(r, kind):
    moved = fit("yi ~ ni + CV + g").benchmark(1000, "ni/sum(ni)", kind)
    np.testing.assert_allclose(moved.estimate, r[kind], 1e-6)


@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
@pytest.mark.parametrize("name", ["AIC", "BIC", "KIC"])
def test_step_reaches_the_same_models(r, name):
    chosen = [
        pysae.step(fit("yi ~ ni * CV + g * SD"), criteria=name),
        pysae.step(fit("yi ~ ni"), "~ ni * CV * SD + g", name),
        pysae.step(fit("yi ~ ni"), {"lower": "~ni", "upper": "~ . + CV * g"}, name, "forward"),
    ]
    np.testing.assert_allclose([one.est.fit.goodness[name] for one in chosen], r[name], 1e-9)


def test_autocorrelation(r):
    grapes, near = pysae.data("grapes"), np.array(pysae.data("grapesprox"))
    whole = spatialcor_tests(grapes.grapehect, near)
    np.testing.assert_allclose([*whole.Value, *whole["p.value"]], r["whole"], 1e-9)
    spatial = pysae.eblupSFH("grapehect ~ area + workdays - 1", "var", near, data=grapes)
    np.testing.assert_allclose(
        np.ravel(pysae.diagnose(spatial, refit=False).moran), r["moran"], 1e-6
    )
    near[[2, 8]] = near[:, [2, 8]] = 0
    islands = spatialcor_tests(grapes.grapehect[:40], near[:40, :40])
    np.testing.assert_allclose([*islands.Value, *islands["p.value"]], r["islands"], 1e-9)
