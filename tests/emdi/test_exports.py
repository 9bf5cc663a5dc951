"""emdi's accessors, plots, maps and workbooks, on the results of ebp and direct."""

import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from pysae import DataWarning, InputError, RUnavailableError, data, emdi
from pysae.families.unit_level.census import unit_model
from pysae.parity.session import session

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")

SURVEY, CENSUS = data("simsurvey"), data("simcensus")
for _frame in (SURVEY, CENSUS):
    _frame["level"] = np.sin(_frame.dom.map(lambda code: sum(map(ord, str(code)))))

NLME = """
from_nlme <- function(survey) {
  # By default nlme stops early on this flat likelihood.
  fit <- nlme::lme(y ~ x + level, survey, ~ 1 | dom, control = list(niterEM = 1000))
  list(
    confint = unname(nlme::intervals(fit, which = "fixed")$fixed), vcov = unname(vcov(fit)),
    coef = unname(as.matrix(coef(fit))), ranef = nlme::ranef(fit)[[1]], sigma = fit$sigma,
    residuals = as.vector(residuals(fit)), fitted = as.vector(fitted(fit)), logLik = fit$logLik,
    marginal = matrix(nlme::getVarCov(fit, rownames(coef(fit))[2], "marginal")[[1]], ncol = 1)
  )
}
transformed <- function(survey, kind) {
  emdi::data_transformation(y ~ x, survey, kind, 0.4)$transformed_data$y[, 1]
}
"""


def fit(formula="y ~ x + level", **options):
    return emdi.ebp(formula, CENSUS, "dom", SURVEY, "dom", L=2, threshold=7, **options)


@pytest.fixture(scope="module")
def model():
    return fit(MSE=True, B=3, custom_indicator={"Top": lambda y: y.max()})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


def test_accessors_equal_nlme(needs_r, tmp_path):
    needs_r("emdi", "nlme")
    (script := tmp_path / "accessors.R").write_text(NLME)
    r, ours, survey = session(), fit(transformation="no"), SURVEY[["y", "x", "level", "dom"]]
    r.source(script)
    theirs = r.run(r.prepare("from_nlme", {"survey": survey})).value
    marginal = next(iter(dict(emdi.getVarCov(ours, 2, "marginal")).values())).varmat
    np.testing.assert_allclose(marginal.ravel(), theirs.pop("marginal").ravel(), rtol=1e-4)
    for name, expected in theirs.items():
        np.testing.assert_allclose(getattr(emdi, name)(ours), expected, 1e-5, 1e-6, err_msg=name)
    survey = survey.assign(y=survey.y - 7)
    for kind in ("log", "box.cox", "dual", "log.shift"):
        expected = r.run(r.prepare("transformed", {"survey": survey, "kind": kind})).value
        found = emdi.data_transformation("y ~ x", survey, kind, 0.4).transformed_data.y
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_cooks_distance_equals_deletion():
    ours = fit("y ~ x", transformation="no")
    x, y = np.column_stack([np.ones(len(SURVEY)), SURVEY.x]), SURVEY.y.to_numpy()
    same = SURVEY.dom.to_numpy()[:, None] == SURVEY.dom.to_numpy()
    variance = ours.model.refvar * same + ours.model.errorvar * np.eye(len(y))
    solved = np.linalg.solve(variance[1:, 1:], x[1:]).T
    shift = np.linalg.solve(solved @ x[1:], solved @ y[1:]) - emdi.fixef(ours)
    expected = shift @ np.linalg.solve(emdi.vcov(ours), shift) / 2
    assert unit_model.cooks_distances(ours)[0] == pytest.approx(expected, rel=1e-4)


def test_groups_and_survey_accessors(model):
    direct = emdi.direct("y", SURVEY, "dom")
    assert list(emdi.estimators(model, ["custom", "Inequality"]))[1:] == [
        "Gini", "Quintile_Share", "Top",
    ]  # fmt: skip
    assert "Gini_2" in emdi.compare_pred(model, direct)
    for result in (model, direct):
        assert emdi.getResponse(result).tolist() == emdi.getData(result).y.tolist()
        assert emdi.getGroups(result).tolist() == SURVEY.dom.tolist()
        assert emdi.getGroupsFormula(result) == "~dom"
    assert emdi.nobs(model) == len(SURVEY) and emdi.terms(model).term_labels == ["x", "level"]
    for needs_a_model in (emdi.coef, emdi.plot, emdi.qqnorm, emdi.sigma):
        with pytest.raises(InputError, match="DirectResult"):
            needs_a_model(direct)


def test_plots_show_the_results(model):
    axes = emdi.plot(model).axes
    lambdas, logliks = axes[-1].lines[0].get_data()
    best = lambdas[np.argmax(logliks)]
    assert len(axes) == 6 and abs(best - model.transform_param.optimal_lambda) < 0.05
    direct = emdi.direct("y", SURVEY[::-1], "dom")
    with pytest.warns(DataWarning, match="poverty lines differ"):
        points = emdi.compare_plot(model, direct, "Mean")["Mean"].axes[0].collections[0]
    expected = emdi.compare_pred(direct, model)[["Mean_1", "Mean_2"]]
    np.testing.assert_allclose(points.get_offsets(), expected)


def test_compare_plot_takes_the_direct_estimates_first(model):
    direct = emdi.direct("y", SURVEY[::-1], "dom", threshold=model.threshold)
    points = emdi.compare_plot(direct, model, "Gini")["Gini"].axes[0].collections[0]
    expected = emdi.compare_pred(direct, model)[["Gini_1", "Gini_2"]]
    np.testing.assert_allclose(points.get_offsets(), expected)
    with pytest.raises(InputError, match="needs a result of fh or ebp"):
        emdi.compare_plot(direct, direct)


def test_maps_translate_codes(model):
    import geopandas
    import shapely

    codes = pd.DataFrame({"ours": model.ind.Domain, "theirs": model.ind.index.map("n{}".format)})
    shapes = [shapely.box(i, 0, i + 1, 1) for i in codes.index]
    areas = geopandas.GeoDataFrame({"id": codes.theirs[::-1].tolist()}, geometry=shapes)
    figures = emdi.map_plot(model, "Mean", map_obj=areas, map_tab=codes, scale_points=[0, 20])
    drawn = figures["Mean"].axes[0].collections[0]
    np.testing.assert_allclose(drawn.get_array(), model.ind.Mean[::-1])
    assert drawn.get_clim() == figures["Mean"].axes[1].get_xlim() == (0, 20)
    with pytest.raises(InputError, match="map_tab"):
        emdi.map_plot(model, map_obj=areas)


def test_austria_comes_from_emdi(needs_r):
    needs_r("emdi")
    areas = emdi.load_shapeaustria()
    assert len(areas) == 94 and "Wien" in set(areas.PB)


def test_austria_says_why_it_is_missing(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("R_HOME", raising=False)
    with pytest.raises(RUnavailableError, match="Rscript"):
        emdi.load_shapeaustria()


def test_workbooks_keep_text(tmp_path):
    from openpyxl import load_workbook

    codes = ["007", "=1+1", 'a<&"b']
    result = emdi.direct("y", {"y": range(1, 31), "d": codes * 10}, "d", var=True, B=5)
    emdi.write_excel(result, excel := tmp_path / "a.xlsx", "Mean", CV=True, split=True)
    book = load_workbook(excel)
    assert book.sheetnames == ["summary", "Point Estimators", "CV Estimators"]
    cells = book["Point Estimators"]["A"][1:]
    assert {(cell.value, cell.data_type) for cell in cells} == {(code, "s") for code in codes}
    emdi.write_ods(result, ods := tmp_path / "a.ods", "Mean")
    with zipfile.ZipFile(ods) as archive:
        texts = set(ElementTree.fromstring(archive.read("content.xml")).itertext())
    assert {*codes, *map(str, result.ind.Mean)} <= texts
    before = excel.read_bytes()
    with pytest.raises(InputError, match=r"end in \.ods"):
        emdi.write_ods(result, excel)
    assert excel.read_bytes() == before
