"""What `kcov localize` makes of other programs' captures, logs and tracks.

The files in data/field are of one flight: a phone heard four times at each of nine hovers, 40 m
above a launch point that is 1,500 m above the sea. Every form must give the rows of log_ok.csv.
"""

import argparse
import gzip
import re
import shutil
import sqlite3
import struct
from datetime import datetime
from pathlib import Path

import pytest
from helpers.packets import ALL, ROUTER, btsnoop, report, wifi
from helpers.rf import pcap, probe
from pymavlink.dialects.v10 import common as mavlink_1

from kcov_ros.cli.localize_input import add_input_arguments, read_rows
from kcov_ros.errors import BadInputError
from kcov_ros.formats.capture import read_frames
from kcov_ros.formats.measurements import read_measurements
from kcov_ros.formats.track import read_track
from kcov_ros.parsing import limits
from kcov_ros.rf.localize import localize
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.receiver import JoinSettings

FIELD = Path(__file__).parent / "data" / "field"
RIGHT = read_measurements(FIELD / "log_ok.csv")
TRACK = read_track(FIELD / "flight.gpx")
PHONE = bytes.fromhex("02aabbccdd01")
BOOT_S = TRACK[0].time_s - 30


@pytest.fixture
def read(tmp_path, monkeypatch, capsys):
    """Gives the rows and the warnings for a command line, in a folder with the field's files."""
    shutil.copytree(FIELD, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    parser = argparse.ArgumentParser()
    parser.add_argument("sources", nargs="+", type=Path)
    add_input_arguments(parser)

    def run(line, **settings):
        rows = read_rows(parser.parse_args(line.split()), JoinSettings(**settings))
        printed = capsys.readouterr()
        assert not printed.out
        return rows, printed.err

    return run


def edit(name, pattern, new, count=0):
    text, changes = re.subn(pattern, new, Path(name).read_bytes(), count=count)
    assert changes
    Path(name).write_bytes(text)


def assert_right(rows, strengths=True):
    assert len({row.emitter for row in rows}) == 1
    for row, right in zip(rows, RIGHT, strict=True):
        assert (row.lat, row.lon) == pytest.approx((right.lat, right.lon), abs=2e-6)
        assert row.alt_m == pytest.approx(40, abs=0.01)
        assert row.rss_db == (right.rss_db if strengths else None)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("probes.pcap --track flight.gpx", "^$"),
        ("signal_per_chain_only.pcap --track flight.gpx", "^$"),
        ("connected_phone.pcap --track flight.gpx", "holds 36 frames and no probe request"),
        ("probes.pcap --track flight_nofix_start.gpx", "2 of 61 points .* no fix"),
        ("ppi.pcap --track flight.tlog", "^$"),
        ("probes.pcap --track track_ulog2csv.csv", "^$"),
        ("wigle.csv --ground-amsl 1500", "access points"),
        ("wigle.csv --track flight.gpx", "access points"),
        ("airodump.log.csv --height 40", "^$"),
        ("airodump.log.csv --track flight.tlog", "^$"),
    ],
)
def test_each_form_of_the_flight_gives_the_same_rows_with_the_address_hashed(read, line, warning):
    rows, warnings = read(line)
    assert_right(rows)
    assert re.fullmatch("anon-[0-9a-f]{12}", rows[0].emitter)
    assert re.search(warning, warnings)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("log_amsl.csv", "1,540 m, must be above the sea.*--ground-amsl"),
        ("wigle.csv", "1,540 m, are above the sea.*--ground-amsl"),
        ("airodump.log.csv", "no heights in metres. Give --height"),
        ("probes.pcap --track track_boot_us.csv", "microseconds since boot"),
        ("airodump.cap --track flight.gpx", "airodump-ng strips them"),
        ("log_ok.csv --height nan", "--height is nan"),
        ("probes.pcap --track missing.ulg", "Cannot read missing.ulg"),
    ],
)
def test_what_is_missing_is_named(read, line, cause):
    with pytest.raises(BadInputError, match=cause):
        read(line)


def test_frames_with_no_strength_still_place_the_phone(read):
    rows, warnings = read("signal_zero.pcap --track flight.gpx")
    assert_right(rows, strengths=False)
    assert "36 of 36 frames in signal_zero.pcap were heard with no strength" in warnings
    (estimate,) = localize(rows, LocalizeSettings())
    assert (estimate.position.lat, estimate.position.lon) == pytest.approx(
        (46.7998, 9.8305), abs=1e-3
    )


def test_a_comment_in_any_encoding_is_no_damage():
    assert len(list(read_frames(FIELD / "latin1_comment.pcapng", pytest.fail))) == 3


@pytest.mark.parametrize("placeholder", [b"-1", b"0", b"0.0", b"127", b"-255", b"-9999"])
def test_a_placeholder_is_heard_with_no_strength(read, placeholder):
    edit("log_minus1.csv", rb",-1\b", b"," + placeholder)
    rows, warnings = read("log_minus1.csv")
    assert sum(row.rss_db is None for row in rows if row.emitter) == 3
    assert "3 rows" in warnings


def test_zero_is_a_strength_on_a_scale_that_passes_through_it(read):
    edit("log_ok.csv", rb"(?m)-\d\d(?=\r?$)", lambda db: b"%d" % (int(db[0]) + 89))
    rows, warnings = read("log_ok.csv")
    assert ([row.rss_db for row in rows], warnings) == ([row.rss_db + 89 for row in RIGHT], "")


@pytest.mark.parametrize("first", [b"1540", b"0", b""])
def test_heights_above_the_sea_are_used_once_the_ground_is_given(read, first):
    edit("log_amsl.csv", b",1540,", b",%s," % first, count=2)
    assert_right(read("log_amsl.csv --ground-amsl 1500")[0])


@pytest.mark.parametrize("height", [b"340", b"-350"])
def test_heights_that_may_be_above_the_sea_are_named(read, height):
    edit("log_amsl.csv", b",1540,", b",%s," % height)
    assert f"{height.decode()} m, are taken as above the launch" in read("log_amsl.csv")[1]


@pytest.mark.parametrize("heading", [b"alt_amsl", b"Elevation (m)", b"gps_alt"])
def test_a_column_named_for_the_sea_is_never_taken_for_the_height_flown(read, heading):
    edit("log_ok.csv", b"altitude", heading)
    edit("log_ok.csv", b",40,", b",95,")
    with pytest.raises(BadInputError, match="95 m, are above the sea"):
        read("log_ok.csv")
    assert_right(read("log_ok.csv --ground-amsl 55")[0])


def test_a_table_with_no_heights_in_metres_asks_for_one(read):
    edit("log_ok.csv", b"altitude", b"altitude_ft")
    with pytest.raises(BadInputError, match="no heights in metres"):
        read("log_ok.csv")
    assert_right(read("log_ok.csv --height 40")[0])


def test_tables_and_tracks_may_be_gzipped(read):
    for name in ("log_ok.csv", "flight.gpx", "flight.tlog"):
        Path(f"{name}.gz").write_bytes(gzip.compress(Path(name).read_bytes()))
    assert_right(read("log_ok.csv.gz")[0])
    assert_right(read("probes.pcap --track flight.gpx.gz")[0])
    with pytest.raises(BadInputError, match="Unzip it"):
        read("probes.pcap --track flight.tlog.gz")


def test_a_track_places_a_table_of_strengths_as_tshark_writes_it(read):
    lines = [f"{row.time_s}\t{row.emitter}\t{row.rss_db:.0f},-99,-98" for row in RIGHT]
    header = "frame.time_epoch\twlan.sa\tradiotap.dbm_antsignal"
    Path("t.tsv").write_text("\n".join([header, *lines, f"{BOOT_S}\t\t-50"]))
    rows, warnings = read("t.tsv --track flight.gpx")
    assert_right([row for row in rows if row.emitter])
    assert rows[-1].emitter.startswith("anon-") and "1 of other kinds" in warnings
    assert_right(read("log_ok.csv --track flight.gpx")[0])


def test_rows_with_no_fix_are_counted_and_nothing_but_those_is_refused(read):
    edit("log_ok.csv", rb"46\.\d+,9\.\d+", b"0,0", count=3)
    rows, warnings = read("log_ok.csv")
    assert len(rows) == 33
    assert "3 of 36 rows" in warnings
    edit("log_ok.csv", rb"46\.\d+,9\.\d+", b",")
    with pytest.raises(BadInputError, match="None of the 36"):
        read("log_ok.csv")


def test_strengths_from_nobody_are_not_reported_as_nothing_heard(read):
    edit("log_ok.csv", b"02:AA:BB:CC:DD:01", b"")
    with pytest.raises(BadInputError, match="names no emitter"):
        read("log_ok.csv")


def gpx(lead, ground_m):
    """The flight's track from another launch height, after points of (seconds before, content)."""
    point = '<trkpt lat="46.7988306" lon="9.8282971">{}<time>2025-03-14T09:59:{}Z</time></trkpt>'
    before = "".join(point.format(inside, 60 - early_s) for early_s, inside in lead)
    edit("flight.gpx", rb"(?<=<ele>)\d+", lambda m: b"%d" % (int(m[0]) - 1500 + ground_m))
    edit("flight.gpx", b"<trkseg>", b"<trkseg>" + before.encode())


@pytest.mark.parametrize(
    ("lead", "ground_m"),
    [
        pytest.param([(2, ""), (1, "")], 1500, id="no height"),
        pytest.param([(2, "<ele>0</ele>"), (1, "<ele>0</ele>")], 35, id="zero, on low ground"),
        pytest.param([(50, "<ele>0</ele>")], 300, id="zero, long before"),
        pytest.param([(1, "<ele>0</ele>")], -390, id="zero, below the sea"),
        pytest.param([(1, "<ele>1470</ele><fix>2d</fix>")], 1500, id="a flat fix"),
        pytest.param([(1, "<ele>1100</ele>")], 1500, id="a wild first guess"),
    ],
)
def test_first_fixes_with_no_true_height_do_not_set_the_ground(read, lead, ground_m):
    gpx(lead, ground_m)
    rows, warnings = read("probes.pcap --track flight.gpx")
    assert_right(rows)
    assert "no true height" in warnings


def test_a_track_that_really_begins_at_zero_keeps_its_ground(read):
    gpx([], 0)
    rows, warnings = read("probes.pcap --track flight.gpx")
    assert_right(rows)
    assert not warnings


def test_a_track_that_begins_in_the_air_says_so(read):
    edit("flight.gpx", rb"<trkpt[^\n]*<ele>1500<[^\n]*</trkpt>", b"")
    assert "begins in the air" in read("probes.pcap --track flight.gpx")[1]
    assert_right(read("probes.pcap --track flight.gpx --ground-amsl 1500")[0])


def write_csv_track(heading="alt", ground_m=0, stamp=lambda time_s: time_s):
    rows = [f"{stamp(p.time_s):.0f},{p.lat},{p.lon},{p.alt_m + ground_m}" for p in TRACK]
    Path("t.csv").write_text("\n".join([f"time,lat,lon,{heading}", *rows]))


@pytest.mark.parametrize(("heading", "ground_m"), [("alt", 0), ("alt", 1500), ("alt_amsl", 20)])
def test_a_csv_track_may_count_from_the_sea(read, heading, ground_m):
    write_csv_track(heading, ground_m)
    assert_right(read("probes.pcap --track t.csv")[0])


@pytest.mark.parametrize("up_s", [0, 1700])
@pytest.mark.parametrize(
    ("unit", "per_s"), [("", 1), ("milli", 1e3), ("micro", 1e6), ("nano", 1e9)]
)
def test_times_since_boot_are_named_and_the_advice_works(read, unit, per_s, up_s):
    write_csv_track(stamp=lambda time_s: (time_s - BOOT_S + up_s) * per_s)
    with pytest.raises(BadInputError, match=f"are {unit}seconds since boot"):
        read("probes.pcap --track t.csv")
    assert_right(read("probes.pcap --track t.csv", clock_offset_s=up_s - BOOT_S)[0])


def test_measurements_timed_since_boot_keep_their_pace(read):
    def since_boot(stamp):
        moment = datetime.fromisoformat(stamp[0].decode().replace("Z", "+00:00"))
        return b"%d" % ((moment.timestamp() - BOOT_S) * 1e6)

    edit("log_ok.csv", rb"2025\S{15}Z", since_boot)
    rows, warnings = read("log_ok.csv")
    assert [row.time_s + BOOT_S for row in rows] == [row.time_s for row in RIGHT]
    assert "microseconds" in warnings


@pytest.mark.parametrize("name", ["log_ok.csv", "wigle.csv", "airodump.log.csv"])
def test_dates_that_a_spreadsheet_turned_into_days_are_dates(read, name):
    def days(stamp):
        return b"%.10f" % (45730 + (36000 + 60 * int(stamp[1]) + int(stamp[2])) / 86400)

    edit(name, rb"2025-03-14.10:(\d\d):(\d\d)Z?", days)
    times_s = [row.time_s for row in read(f"{name} --height 40")[0]]
    assert times_s == pytest.approx([row.time_s for row in RIGHT], abs=1e-3, rel=0)


def test_a_log_in_local_time_is_told_its_zone(read):
    edit("wigle.csv", b" 10:", b" 12:")
    with pytest.raises(BadInputError, match=r"--clock-offset -7200\."):
        read("wigle.csv --track flight.gpx")


def test_airodump_takes_its_zone_from_gnss_and_survives_any_network_name(read):
    edit("airodump.log.csv", rb"(?m)^2025-03-14 10", b"2025-03-14 11")
    edit("airodump.log.csv", rb",2025-03-14 10:00:1\d", b",1900-01-00 00:00:00")
    router = (
        b'2025-03-14 11:00:20,1900-01-00 00:00:00,"a,\n\xff\0,02:00:5E:10:00:AA,-50, ,0,0,0,0,AP'
    )
    Path("a.csv").write_bytes(Path("airodump.log.csv").read_bytes() + router + b"\n2025-03-14 11:")
    rows, warnings = read("a.csv --track flight.gpx")
    assert_right(rows)
    assert "1 from access points" in warnings
    assert "1 of 38 rows cannot be read" in warnings


def test_wigle_may_be_gzipped_and_hold_bluetooth_and_masts(read):
    edit("wigle.csv", b"hotspot", b'Caf\xe9, "2"')
    more = b"%s,,Misc,2025-03-14 10:00:16,0,-70,46.7991,9.8287,0,4,%s\n"
    text = Path("wigle.csv").read_bytes() + more % (b"02:AA:BB:CC:DD:01", b"BLE")
    Path("w.csv.gz").write_bytes(gzip.compress(text + more % (b"22801_1_2", b"LTE")))
    rows, warnings = read("w.csv.gz --ground-amsl 1500", watch=PHONE.hex())
    (advert,) = (row for row in rows if row.emitter == "02:aa:bb:cc:dd:01-ble")
    assert_right([row for row in rows if row is not advert])
    assert advert.alt_m == 40
    assert "1 of other kinds" in warnings


def test_a_summary_is_refused_with_the_file_to_give(read):
    Path("a-01.csv").write_text("\nBSSID, First time seen, Last time seen, channel\n")
    with pytest.raises(BadInputError, match=r"summary.*\.log\.csv"):
        read("a-01.csv")


def write_kismet(version=8, stripped=False):
    """With the columns that we read. Version 4 has no heights, and degrees times 100,000."""
    scale, alt = (1, ", alt") if version > 4 else (100_000, ", unused")
    common = f"ts_sec, ts_usec, phyname, lat, lon{alt}, signal"
    database = sqlite3.connect("k.kismet")
    database.executescript(
        f"""CREATE TABLE KISMET (db_version); INSERT INTO KISMET VALUES ({version});
        CREATE TABLE packets ({common}, sourcemac, dlt, packet, error);
        CREATE TABLE data ({common}, devmac);
        CREATE TABLE devices (devmac, type);
        INSERT INTO devices VALUES ('02:00:5E:10:00:AA', 'Wi-Fi AP');"""
    )
    for row in RIGHT:
        place = (row.time_s, 0, "IEEE802.11", row.lat * scale, row.lon * scale, 1540, row.rss_db)
        for sender, packet, error in (
            (PHONE, probe(PHONE, int(row.rss_db)), 0),
            (PHONE[::-1], probe(PHONE[::-1]), 1),
            (ROUTER, wifi(0x80, to=ALL, sender=ROUTER), 0),
        ):
            values = (*place, sender.hex(":").upper(), 127, b"" if stripped else packet, error)
            database.execute(f"INSERT INTO packets VALUES ({','.join('?' * 11)})", values)
    advert = (*place[:2], "Bluetooth", *place[3:], PHONE.hex(":"))
    database.execute(f"INSERT INTO data VALUES ({','.join('?' * 8)})", advert)
    database.commit()
    database.close()


@pytest.mark.parametrize(
    ("version", "stripped", "flags"),
    [(8, False, "--ground-amsl 1500"), (8, True, "--track flight.gpx"), (4, False, "--height 40")],
)
def test_kismet_gives_stations_and_bluetooth(read, version, stripped, flags):
    write_kismet(version, stripped)
    (*rows, advert), warnings = read(f"k.kismet {flags}")
    assert_right(rows)
    assert advert.emitter == f"{rows[0].emitter}-ble"
    assert "Left out: 36 from access points, 36 damaged" in warnings


def test_a_database_that_is_a_query_without_end_is_refused(read):
    endless = "WITH RECURSIVE n(ts_sec) AS (SELECT 1 UNION ALL SELECT 1 FROM n) SELECT * FROM n"
    sqlite3.connect("k.kismet").execute(f"CREATE VIEW packets AS {endless}").connection.close()
    with pytest.raises(BadInputError, match="not Kismet's log"):
        read("k.kismet")


@pytest.mark.parametrize(("framing", "flags", "skip"), [(1002, 3, 0), (1001, 3, 1), (2001, 3, 1)])
def test_a_btsnoop_and_a_wifi_capture_go_on_one_track(read, framing, flags, skip):
    records = [(r.time_s, flags, 0, report(PHONE, int(r.rss_db))[skip:]) for r in RIGHT]
    Path("hci.log").write_bytes(btsnoop(records, framing))
    rows, _ = read("hci.log probes.pcap --track flight.gpx")
    assert_right([row for row in rows if row.emitter.endswith("-ble")])
    assert_right([row for row in rows if not row.emitter.endswith("-ble")])


def silent(rows):
    return sum(not row.emitter for row in rows)


def test_a_hover_in_which_the_recorder_lost_packets_is_not_silence(read):
    times_s = [RIGHT[index].time_s for index in (0, 12, 35)]
    for drops, silences in ((0, 6), (5, 2)):
        records = zip(times_s, (3, 3, 3), (0, 0, drops), [report()] * 3, strict=True)
        Path("hci.log").write_bytes(btsnoop(records))
        rows, warnings = read("hci.log --track flight.gpx")
        assert silent(rows) == silences
    assert "lost 5 frames" in warnings


def test_drops_that_a_pcapng_counts_at_its_end_leave_no_silence(read):
    def block(kind, body):
        size = struct.pack("<I", len(body) + 12)
        return struct.pack("<I", kind) + size + body + size

    frame = probe(PHONE).ljust(64)
    data = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    data += block(1, struct.pack("<HHI", 127, 0, 0))
    for row in (RIGHT[0], RIGHT[-1]):
        stamp = divmod(int(row.time_s * 1e6), 2**32)
        data += block(6, struct.pack("<5I", 0, *stamp, 64, 64) + frame)
    for drops, silences in ((0, 7), (9, 0)):
        Path("c").write_bytes(data + block(5, struct.pack("<3IHHQ", 0, *stamp, 5, 8, drops)))
        assert silent(read("c --track flight.gpx")[0]) == silences


def test_the_time_between_two_captures_is_not_silence(read):
    for name, rows in (("a", RIGHT[:4]), ("b", RIGHT[-4:])):
        Path(name).write_bytes(pcap([(row.time_s, probe(PHONE)) for row in rows]))
    rows, _ = read("b a --track flight.gpx")
    assert (len(rows), silent(rows)) == (8, 0)


def test_hovers_before_a_recorder_set_its_clock_are_not_silence(read):
    times_s = [row.time_s - BOOT_S for row in RIGHT[:32]] + [row.time_s for row in RIGHT[32:]]
    Path("c").write_bytes(pcap([(time_s, probe(PHONE)) for time_s in times_s]))
    rows, warnings = read("c --track flight.gpx")
    assert (len(rows), silent(rows)) == (4, 0)
    assert "32 of 36 samples are outside" in warnings


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([(45.0, probe(PHONE))], "count from boot, or its clock was never set"),
        ([(RIGHT[0].time_s, probe(PHONE, flags=0x40))], "1 damaged"),
        ([(BOOT_S, probe(PHONE)), (BOOT_S + 999, probe(PHONE))], "2 of 2 samples are outside"),
    ],
)
def test_a_capture_of_no_use_is_refused_and_not_reported_as_nothing_heard(read, frames, cause):
    Path("c").write_bytes(pcap(frames))
    with pytest.raises(BadInputError, match=cause):
        read("c --track flight.gpx")


def ulog(*topics):
    """Each topic is its definition, its struct layout and its rows."""

    def message(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    parts += [message(b"F", definition.encode()) for definition, _, _ in topics]
    for number, (definition, layout, rows) in enumerate(topics):
        parts.append(
            message(b"A", struct.pack("<BH", 0, number) + definition.split(":")[0].encode())
        )
        parts += [message(b"D", struct.pack("<H" + layout, number, *row)) for row in rows]
    return b"".join(parts)


STAMPED = [(int((point.time_s - BOOT_S) * 1e6), point) for point in TRACK]
ESTIMATE = (
    "vehicle_global_position:uint64_t timestamp;double lat;double lon;float alt;",
    "Qddf",
    [(us, p.lat, p.lon, p.alt_m + 1500) for us, p in STAMPED],
)
GNSS = "vehicle_gps_position:uint64_t timestamp;uint64_t time_utc_usec;{};uint8_t fix_type;"
GNSS_1_14 = (
    GNSS.format("int32_t lat;int32_t lon;int32_t alt"),
    "QQiiiB",
    [(1, 0, 5, 5, 0, 0)]
    + [
        (us, int(p.time_s * 1e6), round(p.lat * 1e7), round(p.lon * 1e7), int(p.alt_m * 1e3) + 9, 3)
        for us, p in STAMPED
    ],
)
GNSS_1_15 = (
    GNSS.format("double latitude_deg;double longitude_deg;double altitude_msl_m"),
    "QQdddB",
    [(us, int(p.time_s * 1e6), p.lat, p.lon, p.alt_m + 1500, 3) for us, p in STAMPED],
)
HOME = ("home_position:uint64_t timestamp;float alt;", "Qf", [(1, 1500)])


@pytest.mark.parametrize(
    "topics",
    [
        pytest.param([GNSS_1_14], id="GNSS as integers"),
        pytest.param([GNSS_1_15], id="GNSS in degrees"),
        pytest.param([ESTIMATE, (*GNSS_1_14[:2], GNSS_1_14[2][:2])], id="estimate"),
        pytest.param([(*GNSS_1_15[:2], GNSS_1_15[2][5:]), HOME], id="begun in the air"),
    ],
)
def test_a_ulog_gives_the_track_in_utc_even_if_cut_short(read, topics):
    Path("f.ulg").write_bytes(ulog(*topics) + b"\x30\0D\0")
    assert_right(read("probes.pcap --track f.ulg")[0])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        pytest.param(ulog(ESTIMATE), "microseconds since boot", id="no UTC"),
        pytest.param(ulog(HOME), "no global position", id="indoors"),
        pytest.param(ulog(("a:a again;", "", [])), "nested more than", id="a loop"),
        pytest.param(
            ulog(("a:b[60000] c;", "", []), ("b:char[999] d;", "", [])), "larger", id="huge"
        ),
        pytest.param(b"time,lat,lon", "not a ULog", id="text"),
    ],
)
def test_an_unusable_ulog_is_refused(read, data, cause):
    Path("f.ulg").write_bytes(data)
    with pytest.raises(BadInputError, match=cause):
        read("probes.pcap --track f.ulg")


def test_a_tlog_may_be_old_damaged_raw_and_on_another_clock(read):
    link, parts = mavlink_1.MAVLink(None, 1, 1), []
    for p in TRACK:
        place = (round(p.lat * 1e7), round(p.lon * 1e7), int((p.alt_m + 1500) * 1e3))
        for message in (
            link.gps_raw_int_encode(0, 3, *place, 0, 0, 0, 0, 9),
            link.system_time_encode(int(p.time_s * 1e6), 0),
        ):
            parts.append(struct.pack(">Q", int((p.time_s + 20) * 1e6)) + message.pack(link))
    parts[3] = parts[3][:-1] + bytes([parts[3][-1] ^ 1])
    Path("f.tlog").write_bytes(b"".join(parts))
    rows, warnings = read("probes.pcap --track f.tlog", clock_offset_s=20)
    assert_right(rows)
    assert "1 pieces of f.tlog are damaged" in warnings
    assert "give --clock-offset 20" in warnings


@pytest.mark.parametrize(
    "line", ["w.gz", "probes.pcap --track flight.tlog", "probes.pcap --track f.ulg"]
)
def test_the_limits_of_size_hold(read, monkeypatch, line):
    Path("w.gz").write_bytes(gzip.compress(Path("wigle.csv").read_bytes()))
    Path("f.ulg").write_bytes(ulog(GNSS_1_15))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2000)
    monkeypatch.setattr(limits, "MAX_UNZIPPED_BYTES", 2000)
    with pytest.raises(BadInputError, match="the limit"):
        read(line)
