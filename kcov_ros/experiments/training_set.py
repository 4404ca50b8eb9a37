"""Instances to train a ppo policy on, cut from building footprints as in Appendix D."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from kcov_ros.coverage.instance import Instance
from kcov_ros.errors import CannotBeMetError
from kcov_ros.geo.lattice import lattice_near
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.problem import lattice_instance
from kcov_ros.rl.episode import Slots

CONFIGURATIONS = 23
# The paper randomises these and gives no ranges. They bracket its campus: 55, 150 and 80 m.
_SPACING_M = (50.0, 65.0)
_RANGE_M = (135.0, 165.0)
_ALTITUDE_M = (70.0, 90.0)
_NEIGHBOURHOOD_M = 120.0
_TRIES_EACH = 100


def configurations(
    sites: Sequence[LocalSite], count: int, k: int, slots: Slots | None, rng: np.random.Generator
) -> list[Instance]:
    """`count` training instances, each a random building and its neighbours at one of `sites`."""
    found: list[Instance] = []
    for attempt in range(_TRIES_EACH * count):
        instance = _configuration(sites[attempt % len(sites)], k, rng)
        if instance and (not slots or slots.hold(instance)):
            found.append(instance)
        if len(found) == count:
            return found
    raise CannotBeMetError(
        f"Only {len(found)} of {count} training instances could be cut from these sites. Give "
        "sites with larger buildings, a lower k, or more --slots."
    )


def _configuration(site: LocalSite, k: int, rng: np.random.Generator) -> Instance | None:
    buildings = shapely.get_parts(site.targets)
    near = shapely.dwithin(buildings, rng.choice(buildings), rng.uniform(0, _NEIGHBOURHOOD_M))
    shape, spacing_m = shapely.multipolygons(buildings[near]), rng.uniform(*_SPACING_M)
    radius_m = math.sqrt(rng.uniform(*_RANGE_M) ** 2 - rng.uniform(*_ALTITUDE_M) ** 2)
    if not len(lattice_near(shape, spacing_m)):
        return None
    instance = lattice_instance(shape, radius_m, spacing_m, k)
    return instance if np.all(instance.supply >= k) else None
