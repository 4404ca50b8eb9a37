"""The frame, prior and heights over which an emitter is sought, with or without a plan."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kcov_ros.geo.frame import Floats, GeoPoint, LocalFrame
from kcov_ros.geo.longitude import wrapped
from kcov_ros.rf.posterior import Term
from kcov_ros.rf.prior import Prior, near_flight

_REACH_M = 250.0  # expected where no plan gives a range
_PLAN_WITHIN_M = 100_000.0
# Heights and their deviations as shares of the greatest, with their chances. Most people are near
# the ground. From high above, one layer serves.
_TWO_LAYERS = (0.1, 0.1, 0.7), (0.65, 0.2, 0.3)
_ONE_LAYER = ((0.265, 0.27, 1.0),)
_REGION_HEED = 0.4  # the power to which the region takes the weight of the area flown


class HeightLayer(NamedTuple):
    """One hypothesis for an emitter's height above the ground."""

    height_m: float
    deviation_m: float
    chance: float


@dataclass(frozen=True)
class SearchGround:
    """The frame and prior in which one emitter is located.

    Places are rows of (longitude, latitude, height). Positions in metres are in `frame`.
    """

    frame: LocalFrame
    prior: Prior | None
    reach_m: float

    @classmethod
    def about(cls, places: Floats, prior: Prior | None) -> "SearchGround":
        """The ground round these places. The prior of a plan far from them is not used."""
        lon, lat, _ = places[np.argsort(places[:, 1])[len(places) // 2]]
        middle = GeoPoint(lat, wrapped(lon))
        if prior and np.linalg.norm(prior.frame.point_to_enu(middle)) <= _PLAN_WITHIN_M:
            return cls(prior.frame, prior, prior.reach_m)
        return cls(LocalFrame(middle), None, _REACH_M)

    def in_frame(self, places: Floats) -> Floats:
        return np.column_stack([self.frame.to_enu(places[:, :2]), places[:, 2]])

    def lifted(self, centres_m: Floats, height_m: float) -> Floats:
        """The points that are `height_m` above the ground at these centres."""
        ground_m = self.prior.ground_m(centres_m) if self.prior else np.zeros(len(centres_m))
        return np.column_stack([centres_m, ground_m + height_m])

    def layers(self, places_m: Floats, tallest_m: float) -> list[HeightLayer]:
        """The heights that a receiver at these places could tell apart, the lowest first."""
        flew_low = (places_m[:, 2] < self.lifted(places_m[:, :2], 2 * tallest_m)[:, 2]).any()
        return [
            HeightLayer(height * tallest_m, deviation * tallest_m, chance)
            for height, deviation, chance in (_TWO_LAYERS if flew_low else _ONE_LAYER)
        ]

    def log_mass(self, centres_m: Floats, sides_m: Floats) -> Floats:
        return np.log(self.prior.mass(centres_m, sides_m) if self.prior else sides_m**2)

    def terms(self, flown_m: Floats) -> list[Term]:
        """Extra terms of the posterior: with no plan, one that favours the area flown.

        The region heeds it less than the position does, as the team may have looked elsewhere.
        """
        if self.prior:
            return []

        def log(centres_m: Floats, sides_m: Floats) -> Floats:
            return _REGION_HEED * np.log(near_flight(flown_m, centres_m))

        return [Term(log, boldness=1 / _REGION_HEED)]
