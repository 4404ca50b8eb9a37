import json

import pytest

from kcov_ros.cli.main import main
from kcov_ros.coverage.rectangles import rectangle

DISCS = {"k": 1, "radius": 5, "candidates": [[0, 0], [9, 0]], "targets": [[3, 4]]}
MAP = {"k": 2, "covers": [[0, 1, 2], [1, 2, 3]]}


@pytest.fixture
def solve(tmp_path, capsys):
    def run(document, *words, encoding="utf-8"):
        path = tmp_path / "instance.json"
        path.write_text(document if isinstance(document, str) else json.dumps(document), encoding)
        code = main(["solve", str(path), *words])
        out = capsys.readouterr().out
        return code, json.loads(out) if "--json" in words else out

    return run


def test_a_rectangle_by_its_positions(solve):
    instance = rectangle(4, 4)
    points = {"candidates": instance.candidates_m.tolist(), "targets": instance.targets_m.tolist()}
    code, data = solve({"k": 3, "radius": 60, **points}, "--json")
    assert code == 0 and data["feasible"] and instance.is_cover(data["selected"])
    assert len(data["selected"]) == data["lower_bound"] == 15 and data["seconds"] > 0
    assert (data["backend"], data["solver_details"]["start_count"]) == ("builtin", 16)


def test_the_text_names_the_choice_and_the_solver(solve):
    code, text = solve(MAP, "--solver", "ilp")
    assert code == 0 and "That is optimal.\nSelected: 1 2\nSolver: ilp," in text


@pytest.mark.parametrize(
    ("document", "selected"),
    [
        (DISCS, [0]),  # on the circle
        (DISCS | {"radius": 0.3, "candidates": [[0.1, 0]], "targets": [[0.4, 0]]}, [0]),
        (MAP | {"k": 2.0, "name": "a note"}, [1, 2]),
        ({"k": [3, 1], "covers": [[0, 1.0, 2], [2, 3]]}, [0, 1, 2]),
        ({"k": 2, "covers": [[7, 7, 9]]}, [7, 9]),
        (MAP | {"candidates": [[0, 0]] * 6, "targets": [[0, 0]] * 2}, [1, 2]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_forms_that_are_read(solve, document, selected, encoding):
    assert solve(document, "--json", encoding=encoding)[1]["selected"] == selected


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ("", "empty"),
        ('{"k": 3,', "not valid JSON"),
        ([1], "JSON object"),
        ({"type": "FeatureCollection"}, "kcov plan"),
        (MAP | {"format": 2}, "format is 2"),
        (MAP | {"radius": 5}, "both"),
        ({"covers": [[0]], "K": 1}, 'Is "K" meant'),
        ({"k": 1}, '"radius" is missing'),
        *((MAP | {"k": k}, '"k" is') for k in (0, -1, 1.5, True, "3", None, 10**400)),
        (MAP | {"k": [1]}, "1 values for 2 targets"),
        *((MAP | {"covers": [[0, i]]}, "covers[0] holds") for i in (-1, 0.5, "1", True, 10**9)),
        (MAP | {"covers": [[0], 1]}, "covers[1] is 1"),
        (MAP | {"covers": []}, "not empty"),
        (MAP | {"candidates": [[0, 0]] * 3}, "from 0 to 2"),
        (MAP | {"targets": [[0, 0]]}, "2 lists for 1 targets"),
        *((DISCS | {"radius": r}, '"radius" is') for r in (0, -5, "5", float("nan"), float("inf"))),
        *(
            (DISCS | {"targets": [[0, 0], point]}, "targets[1] is")
            for point in ([1], [1, 2, 3], [1, None], [1, float("nan")], [1e300, 0], "12")
        ),
        (DISCS | {"candidates": [[0, 0]] * 5000, "targets": [[0, 0]] * 5000}, "25,000,000 pairs"),
    ],
)
def test_bad_input_names_its_cause(solve, document, words):
    code, data = solve(document, "--json")
    assert code == 2 and words in data["error"] and "instance.json" in data["error"]


@pytest.mark.parametrize(
    "document",
    [
        DISCS | {"radius": 4.999},
        MAP | {"k": 4},
        {"k": 1, "covers": [[]]},
        {"k": 2, "covers": [[0, 0]]},
    ],
)
def test_an_instance_with_no_cover_cannot_be_met(solve, document):
    code, data = solve(document, "--json")
    assert code == 3 and "Target 0" in data["error"]


@pytest.mark.parametrize("words", [("--solver", "square-grid"), ("--backend", "abacus")])
def test_an_unusable_solver_or_back_end_is_bad_input(solve, words):
    code, data = solve(MAP, "--json", *words)
    assert code == 2 and words[1] in data["error"]
