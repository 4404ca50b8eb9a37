"""A place to look, with the chance that it holds a phone."""

from collections.abc import Sequence
from dataclasses import dataclass

from shapely.geometry.base import BaseGeometry

from kcov_ros.geo.frame import GeoPoint

_WORTH_A_LOOK = 0.03
_LEAST_LISTED = 3


@dataclass(frozen=True)
class LikelyPlace:
    """A target, or a cell of a large one. `position` lies in `shape_lonlat`.

    `probability` is that it holds a phone, heard or not. `pod` is the chance that an idle phone
    there would have been heard by now.
    """

    name: str
    position: GeoPoint
    probability: float
    pod: float
    shape_lonlat: BaseGeometry


def leading(places: Sequence[LikelyPlace]) -> Sequence[LikelyPlace]:
    """The places worth a look, and at least three, from a list that is likeliest first."""
    return places[: max(sum(each.probability >= _WORTH_A_LOOK for each in places), _LEAST_LISTED)]
