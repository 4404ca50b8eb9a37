import numpy as np
import pytest

from kcov_ros.experiments import localization
from kcov_ros.experiments.localization_trials import cramer_rao_m
from kcov_ros.progress import Monitor
from kcov_ros.rf.evidence import Heard
from kcov_ros.settings.radio import RadioSettings


def test_the_real_emitters_are_in_their_regions(shared_data):
    near, far = localization.real_flights(shared_data)
    assert near["in_region"]
    assert far["in_region"]
    assert near["error_m"] < 1.1 * near["team_that_flew_m"]
    assert far["radius95_m"] > 145  # every hover was about that far off, or farther


def test_the_bound_of_a_ring_is_the_textbook_one():
    """N independent ranges from a ring in the emitter's plane give 2σ/√N."""
    turns = np.arange(8) * np.pi / 4
    places_m = 1000 * np.c_[np.cos(turns), np.sin(turns), 0 * turns]
    ones = np.ones(8)
    heard = Heard(places_m, ones, ones, ones, *[ones] * 4)
    bound_m = cramer_rao_m(heard, places_m, (0, 0, 0), RadioSettings(ranging_m=3))
    assert bound_m == pytest.approx(2 * 3 / np.sqrt(8), rel=1e-3)


def test_the_quick_suite_runs_every_case_without_public_data(tmp_path):
    result = localization.run(tmp_path, True, None, Monitor())
    cases = {(row["signal"], row["plan"]): row for row in result["figures"]["simulated"]}
    sweep, refined = cases["strength", "fewest"], cases["strength", "fewest --refine-floor 20"]
    assert refined["mean_flight_s"] > sweep["mean_flight_s"]
    assert refined["median_radius95_m"] < sweep["median_radius95_m"]
    assert cases["strength and ranges", "--max-hdop 5"]["median_m"] < 10
    assert [len(table["rows"]) for table in result["tables"]] == [len(cases), 2]
