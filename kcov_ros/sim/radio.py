"""Seeded phones, and what a receiver at a given place hears of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import shapely

from kcov_ros.geo.frame import Floats, GeoPoint, LocalFrame
from kcov_ros.geo.longitude import wrapped
from kcov_ros.geo.site import Region
from kcov_ros.planning.plan import Plan
from kcov_ros.rf.measurement import Sample
from kcov_ros.settings.radio import RadioSettings

_SENSITIVITY_DBM = -90.0
_WAVES = 64
_BLOCKED_LOSS_DB = 8.0
_BLOCKED_DETOUR_M = 20.0
_RANGE_OFFSET_M = (20.0, 300.0)


@dataclass(frozen=True)
class Phone:
    """The truth. `alt_m` is above the launch point."""

    id: str
    lat: float
    lon: float
    alt_m: float


class _Fields:
    """A unit Gaussian field over space for each phone, with correlation exp(-distance/length).

    Each is a sum of random plane waves, so a place gives the same value whenever it is visited.
    """

    def __init__(self, count: int, length_m: float, rng: np.random.Generator) -> None:
        cauchy = rng.normal(size=(count, _WAVES, 3)) / np.abs(rng.normal(size=(count, _WAVES, 1)))
        self._wave_numbers = cauchy / length_m
        self._phases = rng.uniform(0, 2 * np.pi, (count, _WAVES))

    def at(self, phones: np.ndarray, place_m: Floats) -> Floats:
        waves = np.cos(self._wave_numbers[phones] @ place_m + self._phases[phones])
        return waves.sum(axis=1) * np.sqrt(2 / _WAVES)


class RadioScene:
    """Phones in `targets`, placed by area and priority, and heard out to about `range_m`."""

    def __init__(
        self, targets: Sequence[Region], settings: RadioSettings, range_m: float = 150.0
    ) -> None:
        self._settings, self._range_m = settings, range_m
        self._rng = rng = np.random.default_rng(settings.phone_seed)
        count = settings.phones
        lon, lat = shapely.get_coordinates(targets[0].shape_lonlat)[0]
        self._frame = LocalFrame(GeoPoint(lat, wrapped(lon)))
        ground_m = _scatter(targets, self._frame, count, rng)
        self._phones_m = np.c_[ground_m, rng.uniform(0, settings.phone_height_m, count)]
        self._wall_db = rng.uniform(0, settings.wall_loss_db, count)
        self._offset_m = rng.uniform(*_RANGE_OFFSET_M, count)
        self._shadow, self._blockage, self._multipath = (
            _Fields(count, settings.shadowing_length_m, rng) for _ in range(3)
        )
        self.phones = tuple(
            Phone(f"phone-{index + 1}", float(lat), float(lon), float(self._phones_m[index, 2]))
            for index, (lon, lat) in enumerate(self._frame.to_lonlat(ground_m))
        )

    @classmethod
    def for_plan(cls, plan: Plan, settings: RadioSettings) -> "RadioScene":
        return cls(plan.site.targets, settings, float(plan.settings["range_m"]))

    def listen(
        self, lat: float, lon: float, alt_m: float, from_s: float, to_s: float
    ) -> list[Sample]:
        """The packets heard between two times at the vehicle's true place, oldest first."""
        settings, rng = self._settings, self._rng
        arriving_hz = settings.packet_rate_hz * (1 - settings.lost_fraction)
        packets = rng.poisson(arriving_hz * max(0.0, to_s - from_s), len(self.phones))
        senders = rng.permutation(np.repeat(np.arange(len(self.phones)), packets))
        if not len(senders):
            return []
        place_m = np.append(self._frame.point_to_enu(GeoPoint(lat, lon)), alt_m)
        rss_db, range_m = self._signals(senders, place_m)
        times_s = np.sort(rng.uniform(from_s, to_s, len(senders)))
        return [
            Sample(
                float(times_s[packet]),
                self.phones[senders[packet]].id,
                round(float(rss_db[packet]), 1),
                round(float(range_m[packet]), 2) if settings.ranging_m else None,
            )
            for packet in np.flatnonzero(rss_db >= _SENSITIVITY_DBM)
        ]

    def _signals(self, senders: np.ndarray, place_m: Floats) -> tuple[Floats, Floats]:
        settings, rng = self._settings, self._rng
        away_m = self._phones_m[senders] - place_m
        distance_m = np.maximum(np.linalg.norm(away_m, axis=1), 1.0)
        blocked_from = NormalDist().inv_cdf(1 - max(settings.blocked_fraction, 1e-12))
        depth = self._blockage.at(senders, place_m) - blocked_from
        rss_db = (
            _SENSITIVITY_DBM
            + settings.link_margin_db
            + 10 * settings.path_loss_exponent * np.log10(self._range_m / distance_m)
            + _dipole_db(away_m[:, 2] / distance_m, settings.antenna_null_db)
            - self._wall_db[senders]
            - _BLOCKED_LOSS_DB * (depth > 0)
            + settings.shadowing_db * self._shadow.at(senders, place_m)
            + rng.normal(0, settings.fading_db, len(senders))
        )
        # Half of a range's variance belongs to the place, and so does not average out there.
        error = self._multipath.at(senders, place_m) + rng.normal(size=len(senders))
        detour_m = _BLOCKED_DETOUR_M * (depth > 0) * (0.5 + depth)
        range_m = distance_m + self._offset_m[senders] + detour_m
        return rss_db, range_m + settings.ranging_m * error / np.sqrt(2)


def _dipole_db(sine: Floats, null_db: float) -> Floats:
    """The gain at an elevation, over that at the horizon. Scattering fills the null."""
    pattern = np.cos(np.pi / 2 * sine) ** 2 / np.maximum(1 - sine**2, 1e-9)
    filling = 10 ** (-null_db / 10)
    return 10 * np.log10(filling + (1 - filling) * pattern)


def _scatter(
    targets: Sequence[Region], frame: LocalFrame, count: int, rng: np.random.Generator
) -> Floats:
    """Uniform points in the targets, by triangles so that a thin shape costs no more."""
    shapes = shapely.make_valid([frame.shape_to_enu(target.shape_lonlat) for target in targets])
    triangles, owner = shapely.get_parts(
        shapely.constrained_delaunay_triangles(shapes), return_index=True
    )
    weight = shapely.area(triangles) * np.array([target.priority for target in targets])[owner]
    if not weight.any():
        weight = shapely.area(triangles)
    chosen = rng.choice(triangles, count, p=weight / weight.sum())
    corners_m = shapely.get_coordinates(chosen).reshape(count, 4, 2)[:, :3]
    return np.einsum("pc,pcx->px", rng.dirichlet(np.ones(3), count), corners_m)
