import numpy as np
import pytest

from closecall import Cases
from closecall.agents.making import make_safe_driver, make_simulator
from closecall.evaluation.storage.answers import IS_AVOIDABLE, IS_EGOS_FAULT
from closecall.evaluation.storage.case_table import case_rows, cases_of, measure
from closecall.evaluation.verdicts.counterfactual import Judge
from closecall.evaluation.verdicts.counting import TESTS, Crashes
from closecall.evaluation.verdicts.judging import judge_failures


@pytest.mark.parametrize(
    ("scene", "planner", "traffic"),
    [("straight-road", "random", "waypoints"), ("lane-graph", "brake", "adversary")],
)
def test_a_crash_counts_as_it_does_in_a_run(scene, planner, traffic):
    simulator = make_simulator(scene, planner, traffic)
    cases = Cases.grid(simulator.scene, simulator.variants, np.arange(80), 0)
    failures = case_rows(measure(simulator, cases), np.arange(80)).filter("failed")
    judge = Judge(simulator, make_safe_driver(simulator.scene), trials=0)
    judged, _ = judge_failures(judge, failures)
    crashes = Crashes.record(judge, simulator.start(cases_of(failures)))

    def met(*names):
        return [bool(reason) for reason in crashes.reasons({n: TESTS[n] for n in names})]

    counts = judged.select(IS_AVOIDABLE | IS_EGOS_FAULT).to_series().to_list()
    assert [bool(reason) for reason in crashes.reasons()] == counts and any(counts)
    assert met(*list(TESTS)[1:]) == judged.select(IS_AVOIDABLE).to_series().to_list()
    supervised = judged["answer"].eq_missing("safety_driver") | (judged["at_fault"] != "other")
    assert met("fault", "safety_driver") == supervised.to_list()
    assert [finding.mode for finding in crashes.findings] == judged["mode"].to_list()
