from click.testing import CliRunner

from validation.benchmarks import growth
from validation.benchmarks.growth_cases import CASES


def test_every_estimator_has_a_case():
    assert growth.without_a_case(CASES) == []
    assert len({case.name for case in CASES}) == len(CASES)


def test_an_estimator_without_a_case_stops_the_run(monkeypatch):
    monkeypatch.setattr(growth, "CASES", [case for case in CASES if case.function != "ssd"])
    outcome = CliRunner().invoke(growth.main, ["mseFH"])
    assert outcome.exit_code == 1
    assert "No case runs ssd" in outcome.output
