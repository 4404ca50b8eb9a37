"""Signals worked out by hand, and captures packed byte by byte, with none of the product's code."""

import struct

import numpy as np
import shapely
from helpers.sites import PROJECTION, point

from kcov_ros.types.measurement import Measurement

GRID = [(x, y) for x in (-90, -30, 30, 90) for y in (-90, -30, 30, 90)]
PHONE = bytes.fromhex("02005e100001")
OTHER = bytes.fromhex("02005e100002")
START_S = 1_700_000_000


def row(place, emitter="a", rss_db=None, range_m=None, waypoint=0, alt_m=40.0, time_s=None):
    where = point(*place)
    time_s = 20.0 * (waypoint or 0) if time_s is None else time_s
    return Measurement(time_s, where.lat, where.lon, alt_m, emitter, rss_db, range_m, waypoint)


def distance_m(place, truth, alt_m=40.0):
    return float(np.linalg.norm([place[0] - truth[0], place[1] - truth[1], alt_m - 1.5]))


def strength_db(place, truth, exponent=3.0, alt_m=40.0):
    return -10 * exponent * float(np.log10(distance_m(place, truth, alt_m)))


def strengths(truth, places=GRID, exponent=3.0, noise_db=1.0, seed=0, emitter="a"):
    noise = np.random.default_rng(seed).normal(0, noise_db, len(places))
    return [
        row(place, emitter, strength_db(place, truth, exponent) + noise[index], waypoint=index)
        for index, place in enumerate(places)
    ]


def error_m(estimate, truth):
    found = PROJECTION(estimate.position.lon, estimate.position.lat)
    return float(np.hypot(found[0] - truth[0], found[1] - truth[1]))


def holds(estimate, truth):
    where = point(*truth)
    return bool(shapely.contains_xy(estimate.region_lonlat, where.lon, where.lat))


def probe(address, rss_dbm=-60, control=0x40, flags=0):
    """With two words of presence bits and a padded timer, as Linux's drivers write it."""
    present = 1 | 2 | 4 | 8 | 32 | 1 << 29 | 1 << 31
    fields = struct.pack("<II4xQBBHHb", present, 32, 7, flags, 2, 2437, 0xA0, rss_dbm) + b"\xb0"
    header = bytes([control, 0, 0, 0]) + b"\xff" * 6 + address + b"\xff" * 6 + b"\0\0"
    return struct.pack("<BBH", 0, 0, 4 + len(fields)) + fields + header + b"\0\x04home"


def pcap(frames, order="<", ticks=10**6, link=127):
    magic = 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D
    records = (
        struct.pack(order + "4I", int(at_s), round(at_s % 1 * ticks), len(data), len(data)) + data
        for at_s, data in frames
    )
    return struct.pack(order + "IHH4I", magic, 2, 4, 0, 0, 65535, link) + b"".join(records)


def pcapng(frames, order="<"):
    """The radio is the second interface, and counts nanoseconds; the first is an Ethernet."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + size + body + size

    def packet(interface, ticks, data):
        stamp = divmod(ticks, 2**32)
        return block(6, struct.pack(order + "5I", interface, *stamp, len(data), len(data)) + data)

    return b"".join(
        [
            block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1)),
            block(1, struct.pack(order + "HHI", 1, 0, 0)),
            block(1, struct.pack(order + "HHIHHB3xI", 127, 0, 0, 9, 1, 9, 0)),
            packet(0, 5, probe(OTHER)),
            *(packet(1, round(at_s * 1000) * 10**6, data) for at_s, data in frames),
        ]
    )
