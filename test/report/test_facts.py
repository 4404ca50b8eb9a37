from dataclasses import replace
from pathlib import Path

import pytest

from kcov_ros.formats.plan_file import read_plan
from kcov_ros.report.facts import backend_line

STORED = Path(__file__).parents[1] / "formats" / "data" / "plan_format_1.geojson"


@pytest.mark.parametrize(
    ("backend", "windows", "words"),
    [
        (None, None, "No quantum circuit"),
        ("builtin", 9, "simulated on a classical computer"),
        ("uniform", 9, "flips coins"),
        ("ibm:fez", 9, "sent to the quantum device"),
        ("ibm:fez (local mode)", 9, "simulated on a classical computer"),
        ("ibm:fez", 0, "No circuit ran"),
    ],
)
def test_the_report_claims_no_more_than_what_ran(backend, windows, words):
    summary = {"backend": backend, "solver_details": {"windows": windows}}
    assert words in backend_line(replace(read_plan(STORED), summary=summary))
