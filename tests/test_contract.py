"""What holds for every estimator. The registry supplies them, so none can stay out."""

import copy
import inspect
import io
import pickle
import shlex
import typing

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pysae
from pysae import InputError
from pysae.cli import main
from pysae.core.result import Result
from pysae.parity.quantities import flatten
from tests import declared
from tests.declared import DECLARATIONS
from tests.slow import slow_after

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")


every = pytest.mark.parametrize("name", DECLARATIONS)
every_model = pytest.mark.parametrize("name", declared.MODELS)
with_units = pytest.mark.parametrize(
    "name", [name for name, declaration in DECLARATIONS.items() if declaration.example.units]
)


def arguments(name):
    """R's iterations depend on the units and on rounding, so the exact solver stands in."""
    given = declared.arguments(name)
    return given | {"solver": "exact"} if "solver" in declared.parameters(name) else given


def call(name, given):
    return getattr(pysae, name)(**given)


def table(result):
    """Each row's estimate and MSE, under labels that do not depend on the order of the data."""
    if isinstance(result, pd.DataFrame) and "vardir" in result:
        return result.rename(columns={"direct": "estimate", "vardir": "mse"}).set_index("domain")
    if isinstance(result, pd.DataFrame):
        names = {"Direct": "estimate", "PsSynthetic": "estimate", "ssd": "estimate"}
        frame = result.rename(columns=names).set_index("Domain")
        return frame.assign(mse=frame.SD**2) if "SD" in frame else frame
    frame = result.to_frame()
    keys = [key for key in ("domain", "target", "indicator") if key in frame]
    return (
        frame.set_index(keys, append="domain" not in keys).sort_index()
        if keys
        else frame.sort_index()
    )


def main_table(name):
    return DECLARATIONS[name].data


def response(name):
    return DECLARATIONS[name].example.response


def test_no_public_function_returns_a_model_without_being_declared():
    def returns_a_model(function):
        returned = inspect.signature(function).return_annotation
        kind = typing.get_origin(returned) or returned
        return inspect.isclass(kind) and issubclass(kind, Result)

    public = {name: getattr(pysae, name) for name in pysae.__all__}
    found = {n for n, item in public.items() if inspect.isfunction(item) and returns_a_model(item)}
    assert found == set(declared.MODELS) and len(found) >= 23


@every
def test_row_order_does_not_matter(name):
    given = arguments(name)
    first = table(call(name, given))
    second = table(
        call(
            name, given | {main_table(name): given[main_table(name)].sample(frac=1, random_state=1)}
        )
    )
    # A bootstrap hands its draws to the rows in their order.
    columns = ["estimate", "mse"] if "mse" in first and "B" not in given else ["estimate"]
    pd.testing.assert_frame_equal(
        first[columns], second[columns], rtol=1e-6, check_index_type=False
    )


@with_units
@pytest.mark.parametrize("unit", slow_after(1, [1e-4, 1e5]))
def test_results_follow_the_units(name, unit):
    given, powers = arguments(name), DECLARATIONS[name].example.units
    scaled = dict(given)
    for key, frame in given.items():
        if isinstance(frame, pd.DataFrame):
            changed = {c: frame[c] * unit**power for c, power in powers.items() if c in frame}
            scaled[key] = frame.assign(**changed)
    first, second = table(call(name, given)), table(call(name, scaled))
    np.testing.assert_allclose(second.estimate / unit, first.estimate, rtol=1e-6)
    if "mse" in first:
        np.testing.assert_allclose(second.mse / unit**2, first.mse, rtol=1e-5)


@every
def test_results_survive_pickling(name):
    result = call(name, arguments(name))
    again = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(table(again), table(result), check_exact=True)
    kept, whole = flatten(again), flatten(result)
    # A pickle leaves out the columns of the records that the call did not use.
    assert all(name.startswith("framework.smp_data.") for name in whole.keys() - kept.keys())
    np.testing.assert_equal(kept, {name: whole[name] for name in kept})
    assert repr(again) == repr(result)


@every
def test_inputs_are_left_unchanged_and_are_not_shared(name):
    given = arguments(name)
    before = copy.deepcopy(given)
    result = call(name, given)
    for key, value in given.items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(value, before[key], check_exact=True)
        elif isinstance(value, np.ndarray):
            np.testing.assert_array_equal(value, before[key])
    expected = table(result)
    given[main_table(name)].loc[:, response(name)] = 1
    pd.testing.assert_frame_equal(table(result), expected, check_exact=True)


@every_model
def test_results_are_immutable(name):
    result = call(name, arguments(name))
    expected = table(result)
    with pytest.raises(AttributeError):
        result.warnings = ()
    frame = result.to_frame()
    frame.loc[:, "estimate"] = 0.0
    pd.testing.assert_frame_equal(table(result), expected, check_exact=True)


@every
@pytest.mark.parametrize("fault", ["absent", "text", "infinite", "empty"])
def test_bad_data_get_an_error_that_names_the_cause(name, fault):
    given = arguments(name)
    data = given[main_table(name)]
    column = response(name)
    third = np.arange(len(data)) == 2
    broken = {
        "absent": data.drop(columns=column),
        "text": data.assign(**{column: data[column].astype(str).mask(third, "twelve")}),
        "infinite": data.assign(**{column: data[column].mask(third, np.inf)}),
        "empty": data[:0],
    }[fault]
    cause = {"absent": column, "text": "twelve", "infinite": "infinite", "empty": "no rows"}[fault]
    with pytest.raises(InputError, match=cause):
        call(name, given | {main_table(name): broken})


@every
def test_the_command_gives_the_function_s_table(name):
    words = shlex.split(DECLARATIONS[name].example.command)
    done = CliRunner().invoke(main, [name, *words, "--out", "-"], catch_exceptions=False)
    result = call(name, declared.arguments(name))
    expected = result if isinstance(result, pd.DataFrame) else result.to_frame()
    numbers = expected.select_dtypes(float)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(done.stdout))[numbers.columns], numbers)


@every_model
def test_every_result_has_the_common_methods(name, tmp_path):
    result = call(name, arguments(name))
    frame = result.to_frame()
    assert {"direct", "vardir", "estimate", "sampled"} <= set(frame)
    np.testing.assert_array_equal(np.ravel(result.estimate), frame.estimate)
    assert "Estimates" in result.summary() and result.plot("estimates").axes
    result.write(tmp_path / "table.parquet")
    np.testing.assert_array_equal(
        pd.read_parquet(tmp_path / "table.parquet").estimate, frame.estimate
    )
    if "mse" not in frame:
        assert not hasattr(result, "cv")
        with pytest.raises(InputError, match="needs MSEs"):
            result.interval()
        return
    np.testing.assert_allclose(np.ravel(result.cv), frame.mse**0.5 / frame.estimate.abs())
    np.testing.assert_allclose(result.interval()[["lower", "upper"]], frame[["lower", "upper"]])
    narrow = result.interval(0.5)
    # Both intervals may end at a bound, as a rate's do at 0.
    assert ((frame.lower <= narrow.lower) & (narrow.upper <= frame.upper)).all()
    assert (narrow.upper - narrow.lower < frame.upper - frame.lower).all()


@every_model
@pytest.mark.parametrize("kind", ["ratio", "difference"])
def test_benchmarked_estimates_add_up(name, kind, tmp_path):
    result = call(name, arguments(name))
    before = result.to_frame()
    series, rows = next(iter(result._model.rows().series().items()))
    share = np.arange(1.0, len(rows) + 1) / np.arange(1, len(rows) + 1).sum()
    target = 1.01 * share @ before.estimate.iloc[rows]
    moved = result.benchmark(target if series is None else {series: target}, share, kind)
    after = pickle.loads(pickle.dumps(moved)).to_frame()
    assert share @ after.estimate.iloc[rows] == pytest.approx(target, rel=1e-12)
    pd.testing.assert_frame_equal(result.to_frame(), before)
    if "mse" in before:
        expected = before.mse + (after.estimate - before.estimate) ** 2
        if (replicates := moved._model.replicates()) is not None:
            estimates, truths = replicates
            np.testing.assert_allclose(estimates[:, rows] @ share, truths[:, rows] @ share)
            expected = ((estimates - truths) ** 2).mean(0) + moved._model.target_error
        np.testing.assert_allclose(after.mse, expected)
        assert ((after.lower <= after.estimate) & (after.estimate <= after.upper)).all()
    assert f"Benchmarked by {kind}" in moved.summary()
    pysae.save_result(moved, tmp_path / "saved.json")
    assert pysae.compare_result(moved, tmp_path / "saved.json")


@every_model
def test_unsampled_rows_are_predicted(name):
    given = arguments(name)
    data, column = given[main_table(name)], response(name)
    if "smp_domains" in given:
        code = data[given["smp_domains"]].iloc[0]
        kept = data[data[given["smp_domains"]] != code]
        frame = call(name, given | {"smp_data": kept}).to_frame()
        assert not frame.sampled[frame.domain == code].any()
    elif "census" in given:
        code = data[given["area"]].iloc[0]
        frame = call(name, given | {"survey": data[data[given["area"]] != code]}).to_frame()
        assert set(frame.sampled[frame.domain == str(code)]) == {False}
    elif call(name, given)._model.observes_units:
        code = data[given["dom"]].iloc[0]
        given |= {"selectdom": data[given["dom"]].unique()}
        gone = data[given["dom"]] == code
        frame = call(name, given | {main_table(name): data[~gone]}).to_frame()
        assert frame.domain[~frame.sampled].tolist() == [code]
    else:
        gone = data.index.isin(data[column].dropna().index[[1, 7]])
        before = call(name, given).to_frame()
        frame = call(
            name, given | {main_table(name): data.assign(**{column: data[column].mask(gone)})}
        ).to_frame()
        assert frame.index[before.sampled & ~frame.sampled].tolist() == data.index[gone].tolist()
    assert frame.direct[~frame.sampled].isna().all()
    assert np.isfinite(frame.filter(["estimate", "mse"])).all(axis=None)


@pytest.mark.parametrize("name", [n for n in DECLARATIONS if "n_jobs" in declared.parameters(n)])
def test_results_do_not_depend_on_the_number_of_processes(name):
    serial, parallel = (
        table(call(name, arguments(name) | {"n_jobs": jobs, "rng": np.random.default_rng(1)}))
        for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(serial, parallel, rtol=1e-12)


@every_model
def test_every_model_gives_its_parameters_in_one_form(name):
    result = call(name, arguments(name))
    for method in (result.coef, result.variance_components):
        wide, narrow = method(), method(0.5)
        assert list(wide) == ["estimate", "se", "lower", "upper"] and wide.index.is_unique
        known = wide.se.notna()  # A correlation has no error where its variance is zero.
        assert (wide.lower <= narrow.lower)[known].all()
        assert (narrow.upper < wide.upper)[known].all()
        assert wide.estimate.between(wide.lower, wide.upper)[known].all()
