"""The figures and the lists beside the map, as JSON values."""

import heapq
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from kcov_ros.formats.places import chance_text
from kcov_ros.geo.grid import position_facts
from kcov_ros.report import facts
from kcov_ros.station.watch import SearchWatch
from kcov_ros.types.likely_place import leading
from kcov_ros.types.plan import Plan

_MOST_LISTED = 30
_LONGEST_NAME = 200


def plan_facts(plan: Plan, outdated: Sequence[Plan]) -> dict[str, Any]:
    """`news` are the notes that the plans being flown do not have, such as of a lifted zone."""
    summary = plan.summary
    notes = [str(note) for note in summary.get("notes", ())]
    known = [note for each in outdated for note in each.summary.get("notes", ())]
    figures = [
        (f"{len(plan.waypoints):,}", "waypoints"),
        (facts.distance(sum(sortie.length_m for sortie in plan.sorties)), "route"),
        (facts.duration(summary.get("duration_s", 0)), "flying time"),
        (str(len(plan.sorties)), "battery" if len(plan.sorties) == 1 else "batteries"),
    ]
    if not summary.get("look") and "pod_mean" in summary:
        figures.append((chance_text(summary["pod_mean"]), "POD, mean"))
        figures.append((chance_text(summary["pod_worst"]), "POD, worst place"))
    if plan.uncovered and not summary.get("look"):
        figures.append((facts.share(summary.get("covered_fraction", 0)), "covered: there are gaps"))
    return {
        "id": plan.id,
        "is_look": bool(summary.get("look")),
        "figures": figures,
        "highest_m": max(stop.alt_m for sortie in plan.sorties for stop in sortie.stops),
        "vehicles": sorted({sortie.vehicle for sortie in plan.sorties}),
        "notes": notes,
        "news": [note for note in notes if outdated and note not in known],
        "backend": facts.backend_line(plan) if summary.get("backend") else "",
    }


def search_facts(watch: SearchWatch) -> dict[str, Any]:
    """The places and emitters for the page. No places are listed until a row is recorded."""
    places = watch.places if watch.heard.rows else ()
    areas = shapely.area([place.shape_lonlat for place in places])
    pods = [place.pod for place in places]
    since_s = watch.unranked_since_s
    return {
        "pod": chance_text(float(np.average(pods, weights=areas))) if np.sum(areas) > 0 else "",
        "place_count": len(places),
        "unranked_s": time.monotonic() - since_s if since_s else 0.0,
        "places": [
            {
                "name": place.name[:_LONGEST_NAME],
                "probability": place.probability,
                "chance": chance_text(place.probability),
                "pod": chance_text(place.pod),
                **position_facts(place.position),
            }
            for place in places[: min(max(len(leading(places)), 5), _MOST_LISTED)]
        ],
        **_heard_facts(watch),
    }


def _heard_facts(watch: SearchWatch) -> dict[str, Any]:
    """The emitters heard, with ages by the executors' clock, which may be a simulation's."""
    heard, estimates = watch.heard, {each.id: each for each in watch.emitters or ()}
    now_s = max((status.header.stamp.sec for status in watch.statuses.values()), default=math.nan)
    lasting = heard.packets.keys() - heard.log.fleeting()
    listed = heapq.nlargest(_MOST_LISTED, sorted(lasting), heard.packets.__getitem__)

    def row(name: str) -> dict[str, Any]:
        found = estimates.get(name)
        return {
            "name": name[:_LONGEST_NAME],
            "packets": heard.packets[name],
            "age_s": now_s - heard.last_s[name],
            "radius_m": found.radius95_m if found and found.position else None,
            "reason": found.reason if found else "",
            **position_facts(found.position if found else None),
        }

    return {
        "packets": heard.packets.total(),
        "last_heard_s": now_s - max(heard.last_s.values(), default=math.nan),
        "lasting": len(lasting),
        "bursts": len(heard.packets) - len(lasting),
        "emitters": [*map(row, listed)],
    }
