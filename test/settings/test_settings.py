from pathlib import Path

import numpy as np
import pytest
import yaml

from kcov_ros.errors import BadInputError
from kcov_ros.settings import render
from kcov_ros.settings.base import parse_assignments
from kcov_ros.settings.plan import PlanSettings, layered

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", render.rendered())
def test_the_written_files_are_those_of_the_settings(name):
    assert (ROOT / name).read_text(encoding="utf-8") == render.rendered()[name], "run `make docs`"


@pytest.mark.parametrize(("node", "group"), render.NODES.items())
def test_a_config_file_reads_back_as_the_defaults_with_their_types(node, group):
    document = yaml.safe_load((ROOT / "config" / f"{node}.yaml").read_text(encoding="utf-8"))
    values = document[f"/**/{node}"]["ros__parameters"]
    assert {name: repr(value) for name, value in values.items()} == {
        name: repr(value) for name, value in group().as_dict().items()
    }


def test_text_and_any_kind_of_number_become_the_declared_type():
    given = parse_assignments(["k = 4", "shorten=No"]) | {"range_m": np.int64(200)}
    settings = PlanSettings().changed(given | {"seed": np.int32(7)})
    assert repr((settings.k, settings.shorten, settings.range_m, settings.seed)) == (
        "(4, False, 200.0, 7)"
    )


def test_the_ground_radius_is_the_papers_less_the_margin():
    assert PlanSettings(range_m=100, altitude_m=80, margin_m=1.5).radius_m == 58.5


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"altitude_m": 150}, "at or above the radio range"),
        ({"altitude_m": 149.999}, "margin"),
        ({"range_m": "nan"}, "finite"),
        ({"k": 0}, "from 1 to"),
        ({"k": "2.5"}, "whole number"),
        ({"k": True}, "whole number"),
        ({"shorten": "perhaps"}, "true or false"),
        ({"solver": "magic"}, "Unknown solver 'magic'. Choose one of: qaoa"),
        ({"altitude": 50}, "Did you mean altitude_m"),
        ({"max_hdop": 5, "k": 2}, "three waypoints"),
        ({"max_hdop": 5, "solver": "square-grid"}, "fixed layout"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(values, cause):
    with pytest.raises(BadInputError, match=cause):
        PlanSettings().changed(values)


def picks(settings):
    return settings.range_m, settings.listen_s, settings.max_hdop


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, (150, 0, 0)),
        ({"signal": "wifi"}, (150, 240, 5)),
        ({"signal": "wifi", "listen_s": 0, "max_hdop": 0}, (150, 0, 0)),
        ({"signal": "wifi", "k": 1}, (150, 240, 0)),
        ({"signal": "wifi", "max_waypoints": 9}, (150, 240, 0)),
        ({"signal": "ble", "altitude_m": 30}, (60, 20, 5)),
        ({"signal": "ble", "range_m": 150}, (150, 20, 5)),
    ],
)
def test_a_signal_picks_what_is_not_given(given, expected):
    settings = PlanSettings(**given)
    assert picks(settings) == picks(PlanSettings.pick(settings.as_dict())) == expected
    assert picks(PlanSettings.pick(layered(PlanSettings().as_dict(), given))) == expected
    assert settings.altitude_m == given.get("altitude_m", 80)


def test_a_signal_that_cannot_reach_the_altitude_says_so():
    with pytest.raises(BadInputError, match=r"about 60 m.*altitude of 80 m.*--altitude 30"):
        PlanSettings(signal="ble")


def test_a_replan_for_another_signal_keeps_only_what_was_chosen():
    before = PlanSettings(signal="wifi", max_hdop=8, altitude_m=30).as_dict()
    values = layered(PlanSettings().as_dict(), before, {"signal": "BLE"})
    assert picks(PlanSettings.pick(values)) == (60, 20, 8)
