"""The hovers of earlier flights and how long each listened, from measurements or journals."""

import math
from collections.abc import Sequence
from pathlib import Path

from kcov_ros.errors import BadInputError
from kcov_ros.flight.journal import read_journal
from kcov_ros.formats.measurements import read_measurements
from kcov_ros.parsing.text import Warn
from kcov_ros.settings.motion import Motion
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import Stop


def read_flown_hovers(
    paths: Sequence[Path], settings: PlanSettings, warn: Warn
) -> dict[Stop, float]:
    """Each hover already flown, with the seconds of listening that it counts for in a new plan.

    Only a journal records dwells. In other files a hover counts for a short one, however long its
    rows span, since they may be of two visits.
    """
    listened_s: dict[Stop, float] = {}
    vehicles, assumed_s = set(), min(settings.dwell_s, Motion.dwell_s)
    for path in paths:
        if path.suffix.lower() == ".jsonl":
            journal = read_journal(path, keep_rows=False)
            found_s = journal.listened_s
            vehicles.add(journal.vehicle)
            if not found_s:
                warn(f"The journal {path} has no finished hover.")
            if journal.rehearsal:
                warn(f"The journal {path} is of a rehearsal. Its hovers searched no real ground.")
        else:
            found_s = dict.fromkeys(_numbered_hovers(path), math.nan)
        if settings.listen_s and any(map(math.isnan, found_s.values())):
            warn(
                f"{path} does not say how long its hovers listened, so each counts for "
                f"{assumed_s:g} s. The executor's journal does: give that to --measured."
            )
        listened_s |= {stop: assumed_s if math.isnan(s) else s for stop, s in found_s.items()}
    # The planner allows for as many vehicles listening at once as it has itself.
    share = settings.vehicles / max(len(vehicles), settings.vehicles)
    return {stop: share * seconds for stop, seconds in listened_s.items()}


def _numbered_hovers(path: Path) -> list[Stop]:
    hovers = {
        row.waypoint: Stop(row.lat, row.lon, row.alt_m, row.waypoint)
        for row in read_measurements(path)
        if row.waypoint is not None
    }
    if not hovers:
        raise BadInputError(
            f"No row of {path} has a waypoint number, so none is known to be a full hover."
        )
    return list(hovers.values())
