import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import sites
from helpers.rf import GRID, distance_m, strengths

from kcov_ros.cli.main import main
from kcov_ros.errors import BadInputError
from kcov_ros.experiments.localization_logs import least_squares_fix, score_log, summarise
from kcov_ros.experiments.localization_manifest import read_logs
from kcov_ros.formats.measurements import write_measurements

TRUTH = (20, -15)


def folder_of(path, rows, **changes):
    truth = sites.point(*TRUTH)
    write_measurements(rows, path / "one.csv")
    entry = {"file": "one.csv", "truth_lat": truth.lat, "truth_lon": truth.lon} | changes
    (path / "manifest.json").write_text(json.dumps([entry]))
    return path


@pytest.mark.parametrize("flag", ["--logs", "--data"])
def test_the_command_scores_a_folder_and_notices_a_changed_log(tmp_path, capsys, flag):
    def loudest_m(truth):
        folder = folder_of(tmp_path, strengths(truth, noise_db=0))
        out = str(tmp_path / "out")
        assert main(["bench", "localization", flag, str(folder), "-o", out, "--json"]) == 0
        figures = json.loads(capsys.readouterr().out)["suites"]["localization"]["figures"]
        assert [row["withheld_m"] for row in figures["logs_summary"]] == [0, 50, 100]
        assert "simulated" not in figures
        return figures["logs"][0]["loudest_m"]

    assert loudest_m(TRUTH) == pytest.approx(np.hypot(10, 15), abs=0.1)
    assert loudest_m((90, 90)) == pytest.approx(np.hypot(70, 105), abs=0.1)


def test_withholding_takes_the_nearest_samples_but_never_the_farther_half(tmp_path):
    (log,) = read_logs(folder_of(tmp_path, strengths(TRUTH)))
    assert [score_log(log, near_m)["samples"] for near_m in (0, 50, 1000)] == [16, 14, 8]
    assert score_log(log, 50)["loudest_m"] > 50


def test_one_of_several_emitters_is_named(tmp_path):
    rows = strengths(TRUTH) + [replace(r, emitter="b") for r in strengths((-90, 90))]
    with pytest.raises(BadInputError, match="2 emitters"):
        read_logs(folder_of(tmp_path, rows))
    (log,) = read_logs(folder_of(tmp_path, rows, emitter="a"))
    assert score_log(log)["error_m"] < 15


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"truth_lat": "north"}, "truth_lat"),
        ({"truth_lon": 200}, "truth_lon"),
        ({"file": None}, "names no file"),
        ({"file": "gone.csv"}, "gone.csv"),
        ({"emitter": "c"}, "0 emitters"),
    ],
)
def test_a_bad_entry_is_named(tmp_path, change, cause):
    with pytest.raises(BadInputError, match=cause):
        read_logs(folder_of(tmp_path, strengths(TRUTH), **change))


def test_least_squares_is_exact_on_exact_ranges():
    places_m = np.array([(*place, 40.0) for place in GRID])
    range_m = np.array([distance_m(place, TRUTH, 40.5) + 77 for place in GRID])
    assert least_squares_fix(places_m, range_m) == pytest.approx(TRUTH, abs=1e-3)


def test_the_estimator_beats_the_simple_rules_on_the_public_logs(shared_data):
    scores = [score_log(log) for log in read_logs(shared_data / "rf" / "logs")]
    by_signal = {row["signal"]: row for row in summarise(scores)}
    for signal, error_m, radius_m in (
        ("strength", 40, 250),
        ("ranges", 5, 30),
        ("strength and ranges", 0.5, 5),
    ):
        row = by_signal[signal]
        assert row["error_m"] <= error_m
        assert row["radius95_m"] <= radius_m
        assert row["in_region"] >= 0.9 * row["logs"]
    assert by_signal["strength"]["beats_centroid"] >= by_signal["strength"]["logs"] / 2
