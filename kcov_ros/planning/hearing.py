"""The ground footprint of a hover: how far along the ground it hears."""

import numpy as np
from scipy.spatial import KDTree

from kcov_ros.coverage.discs import Discs
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.footprints import TargetCells, footprints_m
from kcov_ros.routing.fleet import Fleet
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import Stop, Underway

LEAST_HOVER_GAP_M = 1.0  # two hovers closer than this count as one
SAME_PLACE_M = LEAST_HOVER_GAP_M  # its name in release 0.1


class Hearing:
    """Works out the disc of ground that a hover hears, whichever vehicle flies it.

    Over terrain a disc reaches as far as every target in it is within range in three dimensions.
    """

    def __init__(self, site: LocalSite, fleet: Fleet, settings: PlanSettings) -> None:
        self._site, self._fleet, self._settings = site, fleet, settings
        if terrain := fleet.terrain:
            self.cells = TargetCells(
                terrain.under(site.targets),
                np.ascontiguousarray(terrain.low_m),
                np.ascontiguousarray(terrain.high_m),
                float(terrain.corner_m[0]),
                float(terrain.corner_m[1]),
                float(terrain.cell_m),
            )

    def from_candidates(self, points_m: Floats) -> Discs:
        terrain, heights_m = self._fleet.terrain, self._fleet.heights_m
        if terrain is None:
            return Discs.of(points_m, self._settings.radius_m)
        ground_m = terrain.ground_at(points_m)
        discs = self._over_terrain(points_m, ground_m + heights_m[-1], ground_m + heights_m[0])
        # Beside a cliff a hover would have to rise to clear it, and then hears less.
        room_m = ground_m + heights_m[-1] - terrain.high_m[terrain.cells(points_m)]
        return discs[(room_m >= self._settings.ground_clearance_m) & (discs.radii_m >= 1)]

    def from_measured(self, measured: tuple[Stop, ...]) -> Discs:
        """The discs of hovers already flown, at their own heights, with each place once."""
        discs = self._of_stops(measured)
        wanted = discs.radii_m >= 1
        for _, repeat in KDTree(discs.centres_m).query_pairs(LEAST_HOVER_GAP_M):
            wanted[repeat] = False
        return discs[wanted]

    def listened(self, underway: Underway) -> tuple[Discs, Floats]:
        """The discs of hovers already flown, and the seconds that each counts for.

        Several vehicles may have listened at the same time, so only one's share counts.
        """
        settings, discs = self._settings, self._of_stops(underway.measured)
        dwells_s = [underway.listened_s.get(stop, settings.dwell_s) for stop in underway.measured]
        heard = discs.radii_m >= 1
        return discs[heard], np.array(dwells_s)[heard] / settings.vehicles

    def along(self, from_m: Floats, to_m: Floats, vehicle: int) -> Discs:
        """Discs at the middles of straight pieces of flight, with radii that hold all along them.

        The ends are rows of (east, north, height above the vehicle's pad).
        """
        middles_m = (from_m + to_m)[:, :2] / 2
        lowest_m, highest_m = np.sort([from_m[:, 2], to_m[:, 2]], axis=0)
        if (terrain := self._fleet.terrain) is None:
            return self._over_flat(middles_m, highest_m)
        pad_m = terrain.ground_at(self._fleet.pads_m[vehicle])
        half_m = np.hypot(*(to_m - from_m)[:, :2].T).max(initial=0) / 2
        return self._over_terrain(middles_m, lowest_m + pad_m, highest_m + pad_m, half_m)

    def _of_stops(self, stops: tuple[Stop, ...]) -> Discs:
        """The stops' discs, whichever vehicle flew them. Over unknown ground the radius is 0."""
        points_m = self._site.frame.points_to_enu(stops)
        alt_m = np.array([stop.alt_m for stop in stops])
        if (terrain := self._fleet.terrain) is None:
            return self._over_flat(points_m, alt_m)
        launch_m = terrain.ground_at(self._fleet.pads_m)
        discs = self._over_terrain(points_m, alt_m + launch_m.min(), alt_m + launch_m.max())
        return Discs(points_m, discs.radii_m * terrain.knows(points_m))

    def _over_flat(self, points_m: Floats, alt_m: Floats) -> Discs:
        settings = self._settings
        reach_m = np.sqrt(np.maximum(settings.range_m**2 - alt_m**2, 0)) - settings.margin_m
        return Discs.of(points_m, np.minimum(reach_m, settings.radius_m))

    def _over_terrain(
        self, points_m: Floats, lowest_m: Floats, highest_m: Floats, moving_m: float = 0.0
    ) -> Discs:
        """Discs over terrain, whose radii still hold if their centres move by `moving_m`."""
        settings, hovers_m = self._settings, np.column_stack([points_m, lowest_m, highest_m])
        radii_m = footprints_m(self.cells, hovers_m, settings.range_m, settings.margin_m, moving_m)
        return Discs(points_m, radii_m)
