"""Nothing is lost or doubled, whatever happens to the process or the disk."""

import errno
import os
from pathlib import Path

import pytest
from helpers.flight_rig import course_of
from helpers.flights import small_plan

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.flight.journal import Journal, read_journal
from kcov_ros.flight.logbook import Logbook
from kcov_ros.flight.recorder import Recorder
from kcov_ros.settings.executor import ExecutorSettings
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Stop

HOVER = Stop(47.0, 8.0, 80.0, 4)
OTHER_PLAN_M = ((50, 20),)


def row(time_s, emitter='a "phone",\né'):
    return Measurement(time_s, 47.0, 8.0, 80.0, emitter, -70.5)


@pytest.fixture
def path(tmp_path):
    journal = Journal(tmp_path / "journal.jsonl")
    journal.add_plan("abc", 0)
    numbers = journal.add_rows([row(1.0), row(2.0)])
    journal.add_hover(HOVER, numbers[1:], None)
    journal.flush()
    journal.close()
    return journal.path


def test_a_stored_journal_of_format_1_opens_whole():
    contents = read_journal(Path(__file__).parent / "data" / "journal_format_1.jsonl")
    assert contents.plans == ["0123456789abcdef", "fedcba9876543210"]
    assert (contents.vehicle, contents.ground_amsl_m) == (0, 488.5)
    assert contents.measured == [Stop(47, 8, 80, 0), Stop(47.002, 8, 30, 2)]
    assert contents.missed == {Stop(47.001, 8, 80, 1): "wind"}
    assert contents.rows == [
        Measurement(1, 47, 8, 80, "anon-1", -70.5),
        Measurement(2, 47, 8, 80, "anon-1", -71, 96.5, 0),
        Measurement(9, 47.002, 8, 30, "", None, None, 2),
    ]


def test_a_journal_cut_at_any_byte_keeps_its_whole_lines_and_can_be_continued(path):
    whole = path.read_bytes()
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        lines = whole[:length].count(b"\n")
        journal = Journal(path)
        journal.add_rows([row(3.0)])
        journal.flush()
        journal.close()
        contents = read_journal(path)
        assert contents.measured == [HOVER] * (lines == 4)
        earlier = {3: [(1, None), (2, None)], 4: [(1, None), (2, 4)]}.get(lines, [])
        assert [(kept.time_s, kept.waypoint) for kept in contents.rows] == [*earlier, (3, None)]
        assert contents.rows[-1] == row(3.0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"my notes", "not a journal"),
        (b"time,lat\n1,2\n", "not a journal"),
        (b'{"kcov_journal": 2}\n', "has format 2"),
        (b'{"kcov_journal": 1}\n{"rows": [[1]]}\n', "Line 2 of"),
        (b'{"kcov_journal": 1}\n\0\0\n{}\n', "Line 2 of"),
    ],
)
def test_another_file_is_refused_and_left_as_it_is(path, text, cause):
    path.write_bytes(text)
    with pytest.raises(BadInputError, match=cause):
        Journal(path)
    assert path.read_bytes() == text


def test_two_executors_cannot_share_a_journal(path):
    first = Journal(path)
    with pytest.raises(BadInputError, match="Another executor"):
        Journal(path)
    first.close()


def test_a_place_that_cannot_be_written_is_named(path):
    with pytest.raises(KcovError, match="Cannot write the journal"):
        Journal(path / "journal.jsonl")


@pytest.fixture
def full_disk(monkeypatch):
    """While it is true, a write takes a few bytes and the next one fails."""
    full, write = [], os.pwrite

    def pwrite(file, data, offset):
        if full and offset >= full[0]:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(file, data[: full[0] - offset] if full else data, offset)

    monkeypatch.setattr(os, "pwrite", pwrite)
    return full


def test_on_a_full_disk_it_comes_home_and_later_resumes_with_every_row(make_rig, full_disk):
    rig = make_rig()
    rig.start()
    rig.until_measured(1, then_s=2)
    full_disk.append(rig.recorder.journal.contents.whole_bytes + 20)
    ending = rig.finish()
    assert ending.outcome == "returned" and "No space left" in ending.message
    assert len(rig.journal.rows) < len(rig.published)
    assert rig.fly().outcome == "refused" and len(rig.truth.of("armed")) == 1
    full_disk.clear()
    assert rig.fly().outcome == "completed"
    assert [stop.waypoint for stop in rig.journal.measured] == [0, 1, 2]
    assert sorted(rig.published, key=lambda heard: heard.time_s) == rig.journal.rows


def test_a_hover_cut_short_by_a_crash_is_repeated_and_its_rows_stay_as_transit(make_rig):
    rig = make_rig()
    rig.start()
    rig.until_measured(1)
    rig.until_state("measuring", then_s=2)
    before = rig.journal.rows
    rig.recorder.journal.close()
    rig.start_executor()
    rig.until(lambda: not rig.px4.armed)
    rig.run(2)
    assert rig.fly().outcome == "completed"
    rows = rig.journal.rows
    assert rows[: len(before)] == before and before[-1].waypoint is None
    assert len({heard.time_s for heard in rows}) == len(rows)
    assert [sum(heard.waypoint == n for heard in rows) for n in range(3)] == pytest.approx(
        [6] * 3, abs=1
    )


def test_the_journal_of_another_plan_is_refused_until_set_aside(make_rig):
    rig = make_rig()
    rig.fly()
    rows, other = rig.journal.rows, course_of(small_plan(OTHER_PLAN_M))
    with pytest.raises(BadInputError, match=f"of another plan, {rig.plan.id}"):
        rig.logbook.open(other)
    rig.logbook.open(other, restart=True)
    assert not rig.journal.rows and rig.journal.plans == [other.plan_id]
    assert read_journal(rig.folder / "journal.1.jsonl").rows == rows


def test_by_default_a_changed_plan_finds_its_journal_again_after_a_restart(tmp_path):
    def logbook():
        return Logbook(Recorder(ExecutorSettings(), list, print), None, tmp_path)

    first, second = course_of(small_plan()), course_of(small_plan(OTHER_PLAN_M))
    before = logbook()
    before.open(first)
    before.recorder.journal.add_hover(first.hovers[0], [], row(1.0, ""))
    before.open(second, carry_on=True)
    before.close()
    after = logbook()
    after.open(second)
    assert after.recorder.progress.measured == {first.hovers[0]}
    after.close()
