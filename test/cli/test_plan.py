import contextlib
import json
import re
import subprocess
import sys

import pytest
from helpers.sites import EXAMPLE, assert_sound

from kcov_ros.cli.main import _COMMANDS, main
from kcov_ros.flight.journal import Journal
from kcov_ros.formats.measurements import write_measurements
from kcov_ros.formats.plan_file import read_plan
from kcov_ros.types.measurement import Measurement


def plan(*words, targets=EXAMPLE):
    return main(["plan", str(targets), "--solver", "greedy", "--no-shorten", *map(str, words)])


def test_writes_the_plan_and_prints_its_summary_as_one_object(tmp_path, capsys):
    assert plan("-o", tmp_path / "plan.geojson", "--json") == 0
    printed, stored = capsys.readouterr(), read_plan(tmp_path / "plan.geojson")
    assert_sound(stored)
    assert json.loads(printed.out) == {"id": stored.id, **stored.summary}
    assert "solving" in printed.err


def test_a_flag_wins_over_set_and_set_over_a_config_file(tmp_path):
    (tmp_path / "c.yaml").write_text("k: 1\nspeed_m_s: 3\ndwell_s: 9\n")
    words = "--k", 2, "--set", "k=4", "--set", "speed_m_s=5", "--config", tmp_path / "c.yaml"
    assert plan("-o", tmp_path / "p.geojson", *words) == 0
    settings = read_plan(tmp_path / "p.geojson").settings
    assert (settings["k"], settings["speed_m_s"], settings["dwell_s"]) == (2, 5, 9)


def test_a_start_south_of_the_equator_is_not_taken_for_an_option(tmp_path):
    ring = [[151.2, -33.9], [151.201, -33.9], [151.201, -33.899], [151.2, -33.9]]
    (tmp_path / "t.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    out = tmp_path / "p.geojson"
    assert plan("--start", "-33.9005,151.2", "-o", out, targets=tmp_path / "t.geojson") == 0
    assert read_plan(out).site.start.lat == -33.9005


def test_measured_hovers_are_counted_and_the_route_can_begin_in_the_air(tmp_path):
    plan("-o", tmp_path / "first.geojson")
    first = read_plan(tmp_path / "first.geojson")
    done = first.waypoints[:6]
    rows = [Measurement(1e9, s.lat, s.lon, s.alt_m, "", None, None, s.waypoint) for s in done]
    write_measurements(rows, tmp_path / "m.csv")
    words = "--measured", tmp_path / "m.csv", "--from", f"{done[-1].lat},{done[-1].lon}"
    assert plan("-o", tmp_path / "next.geojson", *words) == 0
    rest = read_plan(tmp_path / "next.geojson")
    assert len(rest.waypoints) <= len(first.waypoints) - 4
    assert rest.summary["covered_fraction"] == 1
    assert rest.sorties[0].stops[0].point == done[-1].point


def test_a_journal_gives_its_hovers_their_dwells_and_measurements_cannot(tmp_path, capsys):
    def replanned(*words):
        assert plan("-o", tmp_path / "p.geojson", "--listen", 240, "--dwell", 20, *words) == 0
        return read_plan(tmp_path / "p.geojson")

    first, journal, rows = replanned(), Journal(tmp_path / "journal.jsonl"), []
    for stop in first.waypoints[:-2]:
        rows.append(Measurement(1e9, stop.lat, stop.lon, stop.alt_m, "", None, None, stop.waypoint))
        journal.add_hover(stop, [], rows[-1], (0, first.dwell_s(stop)))
    journal.flush()
    journal.close()
    write_measurements(rows, tmp_path / "m.csv")
    rest = replanned("--measured", journal.path)
    assert rest.summary["duration_s"] < 0.65 * first.summary["duration_s"]
    assert rest.summary["listen_met"] and "does not say" not in capsys.readouterr().err
    again = replanned("--measured", tmp_path / "m.csv")
    assert again.summary["duration_s"] > 0.85 * first.summary["duration_s"]
    assert "each counts for 5 s" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        (["--altitude", "150"], 2, "at or above the radio range"),
        (["--range", "nan"], 2, "finite"),
        (["--solver", "magic"], 2, "Unknown solver"),
        (["--backend", "magic"], 2, "magic"),
        (["--start", "here"], 2, "LAT,LON"),
        (["--no-fly", "missing.kml"], 2, "missing.kml"),
        (["--plot", "no/such/folder.png"], 2, "folder that exists"),
        (["--k", "80"], 3, "cannot be heard from 80 waypoints, around 47.39"),
    ],
)
def test_a_refusal_names_its_cause_and_keeps_the_old_plan(tmp_path, capsys, words, code, cause):
    out = tmp_path / "plan.geojson"
    out.write_text("yesterday's")
    assert plan("-o", out, "--json", *words) == code
    printed = capsys.readouterr()
    assert cause in printed.err
    assert json.loads(printed.out)["error_code"] == code
    assert out.read_text() == "yesterday's"


def test_the_targets_file_is_never_overwritten(tmp_path):
    copy = tmp_path / "site.geojson"
    copy.write_bytes(EXAMPLE.read_bytes())
    assert plan("-o", copy, targets=copy) == 2
    assert copy.read_bytes() == EXAMPLE.read_bytes()


def modules_after(*commands):
    code = (
        "import contextlib, sys\nfrom kcov_ros.cli.main import main\n"
        f"for words in {commands!r}:\n"
        "    with contextlib.suppress(SystemExit):\n        assert main(words) == 0\n"
        "print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


def test_help_and_inspect_load_nothing_heavy():
    helps = [["--help"], *([name, "--help"] for name in _COMMANDS)]
    loaded = modules_after(*helps, ["inspect", str(EXAMPLE)])
    assert "shapely" in loaded
    assert not loaded & {"qiskit", "numba", "rclpy", "torch"}


def test_planning_needs_no_ros():
    loaded = modules_after(["plan", str(EXAMPLE), "--time-limit", "2"])
    assert "numba" in loaded
    assert not loaded & {"rclpy", "kcov_ros.msg", "mavsdk"}


def test_the_help_leads_with_a_dozen_options_and_files_every_other(capsys):
    with contextlib.suppress(SystemExit):
        main(["plan", "--help"])
    sections = {
        text.partition(":\n")[0]: re.findall(r"^  (-[\w-]+)", text, re.MULTILINE)
        for text in capsys.readouterr().out.split("\n\n")
    }
    first = sections["what a search needs first"]
    assert len(first) == 12 and {"-o", "--start", "--no-fly", "--signal"} <= set(first)
    assert sections["other settings"] == ["--config", "--set"]
