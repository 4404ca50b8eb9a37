"""Gives samples their places from a track, for flights made without our executor."""

from collections.abc import Sequence

import numpy as np

from kcov_ros.geo.frame import Floats, GeoPoint, LocalFrame
from kcov_ros.types.measurement import Measurement, Sample

_HOVER_WITHIN_M, _HOVER_FOR_S = 3.0, 3.0
# Across a gap that is both this long and this wide, the vehicle could have been anywhere.
_GAP_S, _GAP_M = 15.0, 10.0


def join(
    samples: Sequence[Sample],
    track: Floats,
    listened_s: tuple[float, float],
    lossy_s: Sequence[tuple[float, float]] = (),
) -> list[Measurement]:
    """The samples as measurements, with positions interpolated on `track`.

    `track` has rows of (time, latitude, longitude, height), in order of time. Samples off it are
    left out. A hover within `listened_s` that heard nothing gets a row, unless it touches one of
    the spans `lossy_s`, in which a phone may have been missed.
    """
    times_s = track[:, 0]
    frame = LocalFrame(GeoPoint(*track[0, 1:3]))
    path_m = np.column_stack([frame.to_enu(track[:, [2, 1]]), track[:, 3]])
    starts_s, ends_s = _hovers(times_s, path_m)

    def placed(heard: Sequence[Sample]) -> list[Measurement]:
        at_s = np.array([sample.time_s for sample in heard])
        east, north, up = (np.interp(at_s, times_s, axis) for axis in path_m.T)
        lon, lat = frame.to_lonlat(np.column_stack([east, north])).T.tolist()
        latest = starts_s.searchsorted(at_s, "right") - 1
        hovering = at_s <= np.append(ends_s, -np.inf)[latest]
        return [
            Measurement(
                heard[index].time_s,
                lat[index],
                lon[index],
                float(up[index]),
                heard[index].emitter,
                heard[index].rss_db,
                heard[index].range_m,
                int(latest[index]) if hovering[index] else None,
            )
            for index in np.flatnonzero(_on_track(at_s, times_s, path_m)).tolist()
        ]

    rows = placed(samples)
    silent = np.minimum(ends_s, listened_s[1]) - np.maximum(starts_s, listened_s[0]) >= _HOVER_FOR_S
    silent[[row.waypoint for row in rows if row.waypoint is not None]] = False
    for from_s, to_s in lossy_s:
        silent[ends_s.searchsorted(from_s) : starts_s.searchsorted(to_s, "right")] = False
    rows += placed([Sample(float(at_s), "", None) for at_s in (starts_s + ends_s)[silent] / 2])
    return sorted(rows, key=lambda row: row.time_s)


def _on_track(at_s: Floats, times_s: Floats, path_m: Floats) -> np.ndarray:
    gaps = (np.diff(times_s) > _GAP_S) & (np.linalg.norm(np.diff(path_m, axis=0), axis=1) > _GAP_M)
    leg = np.maximum(times_s.searchsorted(at_s) - 1, 0)
    on_a_leg = (at_s >= times_s[0]) & ~np.append(gaps, True)[leg]
    return on_a_leg | np.isin(at_s, times_s)


def _hovers(times_s: Floats, path_m: Floats) -> tuple[Floats, Floats]:
    """When each stay at one place began and ended."""
    spans, first = [], 0
    for index in range(1, len(times_s) + 1):
        if index < len(times_s) and np.linalg.norm(path_m[index] - path_m[first]) < _HOVER_WITHIN_M:
            continue
        if times_s[index - 1] - times_s[first] >= _HOVER_FOR_S:
            spans.append((times_s[first], times_s[index - 1]))
        first = index
    starts_s, ends_s = np.reshape(spans, (-1, 2)).T
    return starts_s, ends_s
