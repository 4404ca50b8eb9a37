import csv
import json

import pytest
import shapely
from helpers.paper import kcov, radio_map, write_instance

from kcov_ros.experiments.stand_ins import invented_campus
from kcov_ros.experiments.suites import can_train

PAPER_SUITES = [
    *("small", "rectangles", "campus", "missions"),
    *("scaling", "convergence", "noise", "sensitivity"),
]


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def ours(cell):
    return float(cell.split()[0].replace(",", ""))


@pytest.mark.torch
def test_the_quick_run_writes_every_table_with_its_control(capsys, tmp_path):
    code, data = kcov(capsys, "bench", *PAPER_SUITES, "--quick", "-o", tmp_path)
    assert (code, [*data["suites"]]) == (0, PAPER_SUITES)
    report = (tmp_path / "report.md").read_text("utf-8")
    for name in set(PAPER_SUITES) - {"missions"}:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert f"({name}.png)" in report
    for name in set(PAPER_SUITES) - {"scaling"}:
        assert "uniform" in (tmp_path / f"{name}.csv").read_text("utf-8")
    assert all(r["Best"] == r["Optimum"] for r in rows(tmp_path / "small.csv")[::2])
    assert rows(tmp_path / "scaling.csv")[-1]["Qubits"] == "7,535 [7,535]"
    methods = {row["Method"]: row for row in rows(tmp_path / "campus.csv")}
    assert methods["ilp"]["Approximation ratio"] == "1.000 [1.000]"
    assert methods["qaoa-paper, builtin"]["Waypoints"] == "too wide [18]"
    assert ours(methods["square-grid"]["Area heard %"]) == 100
    assert ("ppo, in-domain" in methods) == can_train()


def test_qaoa_flies_half_the_square_grids_route_on_the_campus(capsys, tmp_path, shared_data):
    assert (
        kcov(capsys, "bench", "missions", "--quick", "--data", shared_data, "-o", tmp_path)[0] == 0
    )
    plans = {(row["Solver"], row["Back end"]): row for row in rows(tmp_path / "missions.csv")}
    qaoa, square = plans["qaoa, area rule", "builtin"], plans["square-grid", ""]
    assert ours(qaoa["Route m"]) <= 0.5 * ours(square["Route m"])
    assert ours(qaoa["Worst run: shorter by %"]) >= 50
    assert ours(qaoa["Area heard %"]) == 100


def test_a_result_is_kept_until_its_inputs_change(capsys, tmp_path):
    def result(*words):
        words = "bench", "convergence", "--runs", 1, "-o", tmp_path, *words
        return kcov(capsys, *words)[1]["suites"]["convergence"]

    assert [result()["cached"], result()["cached"], result("--fresh")["cached"]] == [
        False,
        True,
        False,
    ]
    assert not result("--seed", 1)["cached"]
    (tmp_path / "convergence.result.json").write_text("[")
    assert not result("--seed", 1)["cached"]
    own = result("--seed", 1, "--instance", write_instance(radio_map(), tmp_path / "own.json"))
    assert own["tables"][1]["rows"] == [["2 3 4", "yes", "1", "1"]]


def test_a_users_site_takes_the_place_of_the_papers(capsys, tmp_path):
    site = tmp_path / "my | $site$.geojson"
    site.write_text(json.dumps(shapely.geometry.mapping(invented_campus().targets[1].shape_lonlat)))
    kcov(capsys, "bench", "small", "scaling", "--quick", "--site", site, "-o", tmp_path)
    assert rows(tmp_path / "small.csv")[-1]["Scenario"] == "own"
    assert f"The circuits for {site.name}" in (tmp_path / "report.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["tiny"], 2, "Unknown suite"),
        (["--runs", 0], 2, "1 or more"),
        (["--solver", "ilp"], 2, "sets solver itself"),
        (["--device", "eagle"], 2, "no snapshot"),
        (["scaling", "--spacing", 5000], 3, "smaller --spacing"),
    ],
)
def test_bad_requests_are_explained(capsys, tmp_path, words, code, message):
    status, data = kcov(capsys, "bench", *words, "-o", tmp_path)
    assert status == code
    assert message in data["error"]
