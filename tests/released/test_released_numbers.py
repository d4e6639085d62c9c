"""A seed's drops and the algorithms keep their numbers, in every placement."""

import json

import pytest
from released_numbers import CASES, RECORD, arithmetic, numbers, tables_of

RELEASED = json.loads(RECORD.read_text())


def assert_as_released(case, tables):
    """To the last bit where the arithmetic is the record's. A solver's last digits depend on its build too."""
    for algorithm in CASES[case][2]:
        found, released = numbers(tables, algorithm, RELEASED["columns"]), RELEASED[f"{case}: {algorithm}"]
        tolerance = 2e-4 if case == "solvers" else 1e-6
        assert found["total_power_w"] == pytest.approx(released["total_power_w"], rel=tolerance), algorithm
        assert found["rounds"] == released["rounds"], algorithm
        if arithmetic() == released.get("arithmetic", RELEASED["arithmetic"]) and case != "solvers":
            assert found.items() <= released.items(), algorithm


@pytest.mark.parametrize("case", CASES)
def test_in_one_process(tmp_path, case):
    assert_as_released(case, tables_of(case, tmp_path))


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(
    ("placement", "case"),
    [("worker", "loaded"), ("packed", "stabilised"), ("packed", "large"), ("node", "small"), ("node", "tries")],
)
def test_on_actors(tmp_path, placement, case):
    assert_as_released(case, tables_of(case, tmp_path, placement=placement, workers=1))
