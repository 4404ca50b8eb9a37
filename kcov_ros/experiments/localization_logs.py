"""The estimator beside the simple rules on real logs, whole and with the nearest samples withheld.

A drone that hunts its emitter ends up over it, which flatters the loudest sample. A sweep may
never come that near, and withholding shows what is left then.
"""

from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np
import shapely
from scipy.optimize import least_squares

from kcov_ros.errors import BadInputError
from kcov_ros.experiments.localization_manifest import SurveyedLog
from kcov_ros.experiments.localization_trials import weighted_centroid
from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.progress import Monitor
from kcov_ros.rf.localize import localize
from kcov_ros.settings.localize import LocalizeSettings

Score = dict[str, Any]

_WITHHELD_M = (0, 50, 100)
_RULES = ("loudest", "centroid", "least_squares")
_HAND_HEIGHT_M = 1.0


def score_logs(logs: Sequence[SurveyedLog], monitor: Monitor) -> list[Score]:
    scores = []
    for done, log in enumerate(logs):
        monitor.raise_if_cancelled()
        monitor.report(stage="real logs", fraction=done / len(logs))
        scores += [score_log(log, withheld_m) for withheld_m in _WITHHELD_M]
    return scores


def score_log(log: SurveyedLog, withheld_m: float = 0) -> Score:
    """Errors without the rows within `withheld_m` of the truth. The farther half always stays."""
    frame = LocalFrame(log.truth)
    away_m = np.hypot(*frame.points_to_enu(log.rows).T)
    values = np.array([(row.rss_db, row.range_m) for row in log.rows], float)
    heard = np.array([row.emitter == log.emitter for row in log.rows]) & np.isfinite(values).any(1)
    kept = away_m >= min(withheld_m, np.median(away_m[heard]))
    rows = [row for row, keep in zip(log.rows, kept, strict=True) if keep]
    found = next((e for e in localize(rows, LocalizeSettings()) if e.id == log.emitter), None)
    if not (found and found.position and found.radius95_m):
        raise BadInputError(f"Log {log.case} gave no position. Check its lat and lon columns.")
    places_m = np.column_stack([frame.points_to_enu(rows), [row.alt_m for row in rows]])
    places_m, (rss_db, range_m) = places_m[heard[kept]], values[kept & heard].T
    rules_m: dict[str, Floats] = {}
    if (known := np.isfinite(rss_db)).any():
        rules_m["loudest"] = places_m[np.nanargmax(rss_db), :2]
        rules_m["centroid"] = weighted_centroid(places_m[known], rss_db[known])
    if (known := np.isfinite(range_m)).any():
        rules_m["least_squares"] = least_squares_fix(places_m[known], range_m[known])
    has = np.isfinite(values[heard]).any(axis=0)
    return {
        "case": log.case,
        "group": log.group,
        "signal": " and ".join(np.array(["strength", "ranges"])[has]),
        "withheld_m": withheld_m,
        "samples": len(places_m),
        "error_m": _length(frame.point_to_enu(found.position)),
        "radius95_m": round(found.radius95_m, 1),
        "in_region": bool(shapely.contains_xy(found.region_lonlat, log.truth.lon, log.truth.lat)),
        **{f"{rule}_m": _length(rules_m[rule]) if rule in rules_m else None for rule in _RULES},
    }


def summarise(scores: Sequence[Score]) -> list[Score]:
    """Medians for each signal and withheld distance, and in how many logs each rule is beaten."""
    kinds = defaultdict(list)
    for score in scores:
        kinds[score["signal"], score["withheld_m"]].append(score)
    summary = []
    for (signal, withheld_m), alike in sorted(kinds.items()):
        row: Score = {"signal": signal, "withheld_m": withheld_m, "logs": len(alike)}
        for key in ("error_m", "radius95_m"):
            row[key] = round(median(each[key] for each in alike), 2)
        row["in_region"] = sum(each["in_region"] for each in alike)
        for rule in _RULES:
            pairs = [(s["error_m"], s[f"{rule}_m"]) for s in alike if s[f"{rule}_m"] is not None]
            row[f"{rule}_m"] = round(median(theirs for _, theirs in pairs), 2) if pairs else None
            row[f"beats_{rule}"] = sum(ours < theirs for ours, theirs in pairs) if pairs else None
        summary.append(row)
    return summary


def least_squares_fix(places_m: Floats, range_m: Floats) -> Floats:
    """The baseline for ranges: plain least squares for east, north and a free offset."""

    def residuals_m(at_m: Floats) -> Floats:
        offsets_m = range_m - np.linalg.norm(places_m - [*at_m, _HAND_HEIGHT_M], axis=1)
        return offsets_m - offsets_m.mean()

    nearest_m, step_m = places_m[range_m.argmin(), :2], 1 + np.ptp(places_m[:, :2], axis=0).max()
    starts_m = nearest_m + step_m / 4 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    return min((least_squares(residuals_m, at_m) for at_m in starts_m), key=lambda fit: fit.cost).x


def _length(error_m: Floats) -> float:
    return round(float(np.hypot(*error_m)), 2)
