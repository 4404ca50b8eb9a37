"""From measurements and a plan to the places that are likeliest to hold a phone."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from kcov_ros.geo.frame import Floats, GeoPoint
from kcov_ros.geo.longitude import wrapped
from kcov_ros.progress import Monitor
from kcov_ros.rf.crowd import Group, Sharing, share_out
from kcov_ros.rf.detection import chance_heard, idle_signal
from kcov_ros.rf.listened import Listened
from kcov_ros.rf.one_phone import FEW_CHANNELS, MANY_CHANNELS
from kcov_ros.rf.place_grid import IN_TARGET, PlaceGrid
from kcov_ros.rf.search_log import SearchLog
from kcov_ros.rf.sightings import Fitter, Sightings
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.signal import SIGNALS
from kcov_ros.types.likely_place import LikelyPlace
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Plan

_FINE_FITS = 120
_MOST_WEIGHT = 30  # what the model gets wrong does not average out over any number of places
_MOST_SURE = 0.99


@dataclass(frozen=True)
class Lead:
    """One phone of one sample, with its `chances` of being at the fine points `near`."""

    near: np.ndarray
    chances: Floats
    names: frozenset[str]
    gap_s: float


class Outlook:
    """The posterior over the phones that were heard, as equally likely `samples` of leads."""

    def __init__(
        self, log: SearchLog, plan: Plan, settings: LocalizeSettings, monitor: Monitor
    ) -> None:
        self.grid = grid = PlaceGrid.of(plan, settings)
        self._signal = str(plan.settings.get("signal", "beacon"))
        sightings = Sightings(log, Listened.of(log, grid.frame), grid.frame)
        self.listened = sightings.listened
        self.samples: list[list[Lead]] = [[]]
        if not len(sightings):
            return
        # The plan's range is that of the radio for which it was made.
        reaches_m = {radio: SIGNALS[radio].reach_m for radio in ("wifi", "ble")}
        reaches_m["ble" if self._signal == "ble" else "wifi"] = grid.range_m
        coarse, fine = (
            Fitter(sightings, points, channels, reaches_m, settings.range_error_m)
            for points, channels in ((grid.coarse, FEW_CHANNELS), (grid.fine, MANY_CHANNELS))
        )
        with threadpool_limits(1):  # threads only slow matrices this small
            sharings = share_out(coarse, settings.outside_fraction, monitor)
            self.samples = _leads(sharings, fine, monitor)

    def places(self) -> list[LikelyPlace]:
        grid, pods = self.grid, self._pods()
        shares = grid.fine.shares[: len(pods)]
        inside = grid.inside[:, : len(pods)]
        unheard = shares * (1 - pods)
        # Each phone that was heard makes it likelier that there are others, which were not.
        found = np.mean([sum(map(self.in_targets, leads)) for leads in self.samples])
        expected = (found + 1) / (shares @ pods + 1)
        empty = self._chances_of_none() * np.exp(-expected * (inside @ unheard))
        place_pods = inside @ (shares * pods) / (inside @ shares)
        lonlat = grid.frame.to_lonlat(grid.centres_m).tolist()
        return [
            LikelyPlace(
                grid.names[index],
                GeoPoint(lonlat[index][1], wrapped(lonlat[index][0])),
                float(_MOST_SURE * (1 - empty[index])),
                float(min(place_pods[index], 1)),
                grid.shapes_lonlat[index],
            )
            for index in np.lexsort((-(inside @ shares), empty))
        ]

    def in_targets(self, lead: Lead) -> float:
        return float(lead.chances[self.grid.fine.kinds[lead.near] == IN_TARGET].sum())

    def by_place(self, lead: Lead) -> Floats:
        chances = np.zeros(len(self.grid.fine.shares))
        chances[lead.near] = lead.chances
        return np.minimum(self.grid.inside @ chances, 1)

    def _chances_of_none(self) -> Floats:
        """For each place, that none of the phones that were heard is in it."""
        empty = np.ones((len(self.samples), len(self.grid.names)))
        for row, leads in zip(empty, self.samples, strict=True):
            for lead in leads:
                row *= 1 - self.by_place(lead)
        return empty.mean(axis=0)

    def _pods(self) -> Floats:
        """The POD at each fine point in the targets. Those points come first in the grid."""
        spots_m, ends_s = self.listened.spots_m, np.append(0, self.listened.seconds.cumsum())
        stays = [
            np.column_stack([ends_s[index : index + 2], [spot_m, spot_m]])
            for index, spot_m in enumerate(spots_m)
        ]
        points_m = self.grid.fine.enu_m[self.grid.fine.kinds == IN_TARGET]
        return chance_heard(points_m, stays, idle_signal(self._signal), self.grid.range_m)


def likely_places(
    measurements: Iterable[Measurement] | SearchLog,
    settings: LocalizeSettings,
    plan: Plan,
    later_plans: Sequence[Plan] = (),
    monitor: Monitor | None = None,
) -> list[LikelyPlace]:
    """The places of `plan`, likeliest first. `later_plans` are closer looks and replans."""
    log = SearchLog.of(measurements, [plan, *later_plans])
    return Outlook(log, plan, settings, monitor or Monitor()).places()


def _leads(sharings: Sequence[Sharing], fitter: Fitter, monitor: Monitor) -> list[list[Lead]]:
    """Each sample's phones, fitted on the fine grid, for as many samples as the work allows."""
    stride = 1
    while len({g for each in sharings[::-stride] for g in each.groups}) > _FINE_FITS:
        if (stride := stride + 1) >= len(sharings):
            break
    chosen, odds = sharings[::-stride], defaultdict(list)
    for each in chosen:
        for group, row in zip(each.groups, each.odds, strict=True):
            odds[group].append(row)
    leads = {}
    for group, rows in odds.items():
        monitor.raise_if_cancelled()
        leads[group] = _lead(group, fitter, np.mean(rows, axis=0))
    return [[lead for group in each.groups if (lead := leads[group])] for each in chosen]


def _lead(group: Group, fitter: Fitter, kinds: Floats) -> Lead | None:
    sightings, points, fit = fitter.sightings, fitter.points, fitter.fit(sorted(group))
    if not len(fit.near):
        return None
    rows = np.concatenate([sightings.rows[member] for member in group])
    spots = np.unique(sightings.heard.spots[rows])
    logs = (fit.logs - fit.logs.max()) / np.hypot(1, len(spots) / _MOST_WEIGHT)
    chances = kinds[points.kinds[fit.near]] * points.shares[fit.near] * np.exp(logs)
    chances /= chances.sum()
    loudest = sightings.loudest_of(rows)
    apart_m = sightings.listened.spots_m - chances @ points.enu_m[fit.near]
    in_reach = np.linalg.norm(apart_m, axis=1) < fitter.models[sightings.radios[loudest]].reach_m
    in_reach[spots] = True
    gap_s = sightings.listened.seconds[in_reach].sum() / sightings.heard.bursts[rows].sum()
    names = frozenset(sightings.records[row].name for row in rows) - {""}
    return Lead(fit.near, chances, names, float(gap_s))
