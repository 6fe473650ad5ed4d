import numpy as np
import pytest
from common import REFERENCE, ROOT
from helpers import reference_case

import gridloop
from gridloop.errors import Problems
from gridloop.scenario.overrides import parse_overrides
from gridloop.scenario.reading import read_scenario


def problems(overrides):
    with pytest.raises(gridloop.InputError) as caught:
        reference_case(overrides)
    return caught.value.problems


CASES = {
    "uplink.loss": (5, "for 5%, write 0.05"),
    "downlink.dely_s": (1, 'did you mean "delay_s"?'),
    "estimator.kind": ("kalmann", 'did you mean "kalman"?'),
    "sensor.v79.bus": ("7900", 'no bus "7900" in this feeder; did you mean "79"?'),
    "sensor.v83.sigma": (0, "must be above 0"),
    "sensor.v95.sigmma": (0.1, 'did you mean "sigma"?'),
    "sensor.head.element": ("line.l1150", 'did you mean "line.l115"?'),
    "der.pv49.kw": ("1050 kW", "is not a number"),
    "der.pv65.bus": ("2.1", 'bus "2" has no live phase 1'),
    "der.wind76.profile": ("absent.csv", "absent.csv"),
    "time.step_s": (float("nan"), "finite"),
    "seed": (True, "whole number"),
}


def test_every_problem_is_listed_once_with_its_place_and_remedy():
    found = problems({key: value for key, (value, _) in CASES.items()})
    by_place = dict(problem.split(": ", 1) for problem in found)
    assert len(found) == len(CASES)
    for key, (_, remedy) in CASES.items():
        assert remedy in by_place[key]


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"feeder": {}}, "feeder.model: missing"),
        ({"feeder.model": "nowhere.dss"}, "feeder.model: "),
        ({"feeder.model": "~$master.dss"}, "feeder.model: "),
        ({"controller.v_min_pu": 1.1}, "controller: v_min_pu (1.1) is not below"),
        ({"sensor.v79.element": "line.l1"}, "sensor.v79: a sensor has one place"),
        ({"sensor.i48.bus": "150"}, 'sensor.i48.bus: "150" is the source bus'),
        ({"loads.source": "files"}, 'loads: source is "files" but none'),
        ({"seed.x": 1}, 'seed.x: "seed" is a value'),
        ({"controller.external": []}, "controller.external: unknown key under this heading; move"),
        ({"uplink": 3}, "uplink: 3 is not a table"),
    ],
)
def test_one_fault_is_one_problem(overrides, expected):
    (problem,) = problems(overrides)
    assert problem.startswith(expected)


def test_names_may_be_numbers_or_upper_case():
    scenario = reference_case({"sensor.v79.bus": 79, "sensor.head.element": "Line.L115"}).scenario
    assert (scenario.sensor["v79"].bus, scenario.sensor["head"].element) == ("79", "line.l115")


@pytest.mark.parametrize(
    ("text", "value"), [("a=0.5", 0.5), ("a=wls", "wls"), ('a=["x=y"]', ["x=y"]), ('a="1"', "1")]
)
def test_an_override_is_toml_or_else_a_bare_string(text, value):
    assert parse_overrides([text]) == {"a": value}


@pytest.mark.parametrize("name", ["65.1", "65.10", "6_1", "1e3", "49"])
def test_a_name_on_the_command_line_stays_as_typed(name):
    assert parse_overrides([f"der.pv.bus={name}"]) == {"der.pv.bus": name}


def test_a_misspelt_table_is_told_from_a_new_one():
    assert problems({"der.pv94.kw": 1})[0].endswith("Or did you mean der.pv49?")
    assert problems({"der.school.kw": 1})[0].startswith('der.school.kind: missing; choose from "s')


@pytest.mark.parametrize(
    ("path", "remedy"),
    [
        (REFERENCE.parent, "such as .*scenario.toml"),
        (REFERENCE.with_name("master.dss"), '"gridloop init"'),
        (ROOT / "analysis/studies/network.toml", '"gridloop study"'),
    ],
)
def test_what_is_not_a_scenario_is_named_for_what_it_is(path, remedy):
    with pytest.raises(gridloop.InputError, match=remedy):
        read_scenario(path, {}, Problems())


def test_the_last_change_to_a_key_stands():
    changes = parse_overrides(["uplink.loss=0.2", "uplink={}", "uplink.loss=0.5"])
    assert read_scenario(REFERENCE, changes, Problems()).uplink.loss == 0.5


def test_overrides_from_python_may_be_paths_tuples_and_numpy_numbers(tmp_path):
    changes = {"seed": np.int64(7), "loads": {"source": "files", "files": (tmp_path / "a.csv",)}}
    scenario = read_scenario(REFERENCE, changes, Problems())
    assert (scenario.seed, scenario.loads.files) == (7, [str(tmp_path / "a.csv")])
