"""Seeded phones, and what a receiver at a given place hears of them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist

import numpy as np
import shapely
from numpy.typing import ArrayLike

from kcov_ros.assessment.ground import ground_of
from kcov_ros.errors import BadInputError
from kcov_ros.geo.frame import Floats, GeoPoint, LocalFrame
from kcov_ros.geo.longitude import wrapped
from kcov_ros.geo.site import Region
from kcov_ros.rf.addresses import Addresses
from kcov_ros.settings.radio import RadioSettings
from kcov_ros.settings.signal import SIGNALS
from kcov_ros.sim_models.senders import Senders
from kcov_ros.types.measurement import BLE_SUFFIX, Sample
from kcov_ros.types.plan import Plan

_SENSITIVITY_DBM = -90.0
_WAVES = 64
_BLOCKED_LOSS_DB = 8.0
_BLOCKED_DETOUR_M = 20.0
_RANGE_OFFSET_M = (20.0, 300.0)
_AROUND_M = 60.0  # bystanders stand within this of a target
_TEAM_M = 15.0  # and the team within this of the pad
_POCKET_M = 1.0
_NAMES_FILE = "names.csv"


@dataclass(frozen=True)
class Phone:
    """A simulated phone's true position. `alt_m` is above launch; a changing `address` is ""."""

    id: str
    lat: float
    lon: float
    alt_m: float
    role: str = "phone"
    address: str = ""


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
    """Phones in `targets`, placed by area and priority, and heard out to about `range_m`.

    `phones` are those of the missing. `devices` has the bystanders' and the team's after them.
    The team stands by `pad`. `ground_m` gives the ground's height above it at (lon, lat) rows.
    """

    def __init__(
        self,
        targets: Sequence[Region],
        settings: RadioSettings,
        range_m: float | None = None,
        *,
        pad: GeoPoint | None = None,
        ground_m: Callable[[Floats], Floats] | None = None,
        truth_folder: str = "",
    ) -> None:
        self._settings, self._range_m = settings, range_m or SIGNALS[settings.signal].reach_m
        self._rng = rng = np.random.default_rng(settings.phone_seed)
        lon, lat = shapely.get_coordinates(targets[0].shape_lonlat)[0]
        self._frame = LocalFrame(GeoPoint(lat, wrapped(lon)))
        self._phones_m = self._placed_m(targets, pad)
        lonlat, count = self._frame.to_lonlat(self._phones_m[:, :2]), len(self._phones_m)
        if ground_m:
            self._phones_m[:, 2] += ground_m(lonlat)
        self._wall_db = rng.uniform(0, settings.wall_loss_db, count)
        self._wall_db[settings.phones :] = 0  # the others are in the open
        self._offset_m = rng.uniform(*_RANGE_OFFSET_M, count)
        self._shadow, self._blockage, self._multipath = (
            _Fields(count, settings.shadowing_length_m, rng) for _ in range(3)
        )
        self._senders = Senders(settings, count, rng)
        counts = {"phone": settings.phones, "bystander": settings.bystanders, "team": settings.team}
        roles = [(role, number + 1) for role in counts for number in range(counts[role])]
        self.devices = tuple(
            Phone(f"{role}-{number}", lat, lon, up_m, role, self._senders.lasting_address(index))
            for index, ((role, number), (lon, lat), up_m) in enumerate(
                zip(roles, lonlat.tolist(), self._phones_m[:, 2].tolist(), strict=True)
            )
        )
        self.phones = self.devices[: settings.phones]
        self.heard_as: dict[str, str] = {}  # the id of the device behind each name
        self._truth_folder = truth_folder
        if truth_folder:
            Path(truth_folder).mkdir(parents=True, exist_ok=True)

    @classmethod
    def for_plan(cls, plan: Plan, settings: RadioSettings, truth_folder: str = "") -> "RadioScene":
        """The scene for a plan. With a `truth_folder`, `heard_as` is written there too."""
        planned_for = SIGNALS[str(plan.settings.get("signal", "beacon"))]
        same_radio = planned_for.reach_m == SIGNALS[settings.signal].reach_m
        frame, ground_m = LocalFrame(plan.origin), ground_of(plan)
        return cls(
            plan.site.targets,
            settings,
            float(plan.settings["range_m"]) if same_radio else None,
            pad=plan.site.start,
            ground_m=lambda lonlat: ground_m(frame.to_enu(lonlat)),
            truth_folder=truth_folder,
        )

    def listen(
        self,
        lat: float,
        lon: float,
        alt_m: float,
        from_s: float,
        to_s: float,
        addresses: Addresses | None = None,
    ) -> list[Sample]:
        """The packets heard between two times at the vehicle's true place, oldest first.

        They are named by `addresses`, as a receiver names them, or else by their devices' ids.
        """
        settings = self._settings
        senders, times_s = self._senders.packets(from_s, to_s)
        if not len(senders):
            return []
        place_m = np.append(self._frame.point_to_enu(GeoPoint(lat, lon)), alt_m)
        rss_db, range_m = self._signals(senders, place_m)
        if times_s is None:
            times_s = np.sort(self._rng.uniform(from_s, to_s, len(senders)))
        return [
            Sample(
                float(times_s[packet]),
                name,
                round(float(rss_db[packet]), 1),
                round(float(range_m[packet]), 2) if settings.ranging_m else None,
            )
            for packet in np.flatnonzero(rss_db >= _SENSITIVITY_DBM)
            if (name := self._name(int(senders[packet]), float(times_s[packet]), addresses))
        ]

    def _name(self, sender: int, time_s: float, addresses: Addresses | None) -> str:
        """The name under which a receiver reports a packet, or "" if its device is ignored."""
        device = self.devices[sender]
        if addresses is None:
            return device.id
        address = self._senders.address(sender, time_s)
        if address in addresses.ignore:
            return ""
        name = addresses.name(address) + BLE_SUFFIX * (self._settings.signal == "ble")
        if name not in self.heard_as:
            self.heard_as[name] = device.id
            if self._truth_folder:
                with Path(self._truth_folder, _NAMES_FILE).open("a", encoding="utf-8") as file:
                    file.write(f"{name},{device.id}\n")
        return name

    def _placed_m(self, targets: Sequence[Region], pad: GeoPoint | None) -> Floats:
        """Rows of (east, north, height above the ground), in the order of `devices`."""
        settings, frame, rng = self._settings, self._frame, self._rng
        shapes = shapely.make_valid([frame.shape_to_enu(each.shape_lonlat) for each in targets])
        across_m = _scatter(shapes, [each.priority for each in targets], settings.phones, rng)
        groups_m = [np.c_[across_m, rng.uniform(0, settings.phone_height_m, settings.phones)]]
        outdoors = []
        if settings.bystanders:
            built = shapely.union_all(shapes)
            outdoors.append((built.buffer(_AROUND_M, quad_segs=2) - built, settings.bystanders))
        if settings.team:
            if pad is None:
                raise BadInputError("A simulated team needs a launch point to stand at.")
            outdoors.append((shapely.Point(frame.point_to_enu(pad)).buffer(_TEAM_M), settings.team))
        for ground, count in outdoors:
            groups_m.append(np.c_[_scatter([ground], [1.0], count, rng), np.full(count, _POCKET_M)])
        return np.concatenate(groups_m)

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


def read_names(truth_folders: Iterable[Path]) -> dict[str, str]:
    """The id of the device behind each name that the simulator gave out."""
    files = [file for folder in truth_folders for file in folder.glob(_NAMES_FILE)]
    # A kill may tear the last line.
    lines = [line for file in files for line in file.read_text(encoding="utf-8").split("\n")[:-1]]
    return {name: device for name, _, device in (line.partition(",") for line in lines)}


def _dipole_db(sine: Floats, null_db: float) -> Floats:
    """A dipole's gain at an elevation, relative to the horizon. Scattering fills the null."""
    pattern = np.cos(np.pi / 2 * sine) ** 2 / np.maximum(1 - sine**2, 1e-9)
    filling = 10 ** (-null_db / 10)
    return 10 * np.log10(filling + (1 - filling) * pattern)


def _scatter(
    shapes: ArrayLike, priorities: Sequence[float], count: int, rng: np.random.Generator
) -> Floats:
    """Uniform points in the shapes, by triangles so that a thin shape costs no more."""
    triangles, owner = shapely.get_parts(
        shapely.constrained_delaunay_triangles(shapes), return_index=True
    )
    weight = shapely.area(triangles) * np.array(priorities)[owner]
    if not weight.any():
        weight = shapely.area(triangles)
    chosen = rng.choice(triangles, count, p=weight / weight.sum())
    corners_m = shapely.get_coordinates(chosen).reshape(count, 4, 2)[:, :3]
    return np.einsum("pc,pcx->px", rng.dirichlet(np.ones(3), count), corners_m)
