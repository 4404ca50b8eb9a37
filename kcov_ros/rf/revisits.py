"""Hovers over the likeliest places, for phones that are heard too seldom to be followed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from kcov_ros.geo.frame import Floats
from kcov_ros.rf.place_grid import IN_TARGET
from kcov_ros.rf.where_to_look import Lead, Outlook
from kcov_ros.settings.refine import RefineSettings

SETTLED = 0.95  # a phone that is this surely in one place needs no closer look
_VIEW_M = 25.0  # how far to the side of a hover it still tells one place from the next
_LEARNT = 0.8  # the share of the doubt beneath it that a hover is expected to end
_APART_M = 15.0  # a hover nearer to another would meet the same shadows
_LEAST_GAIN = 0.03  # in phones beneath a hover
_GAPS = 1.5  # a hover lasts this many of the phone's gaps between bursts
_DWELLS_S = 10.0, 300.0
_MOST_POINTS = 2000


class Revisit(NamedTuple):
    enu_m: Floats
    dwell_s: float


def revisits(
    outlook: Outlook,
    is_sought: Callable[[Lead], bool],
    height_m: float,
    ground_m: Callable[[Floats], Floats],
    settings: RefineSettings,
) -> list[Revisit]:
    """Hovers over the likeliest places, best first. `ground_m` is NaN where none is allowed."""
    points = outlook.grid.fine
    phones, gaps_s = np.zeros((2, len(points.shares)))
    for leads in outlook.samples:
        for lead in leads:
            if is_sought(lead) and outlook.by_place(lead).max() < SETTLED:
                phones[lead.near] += lead.chances / len(outlook.samples)
                gaps_s[lead.near] += lead.chances / len(outlook.samples) * lead.gap_s
    likeliest = np.argsort(-phones)[: min(_MOST_POINTS, np.count_nonzero(phones))]
    points_m, gaps_s = points.enu_m[likeliest, :2], gaps_s[likeliest] / phones[likeliest]
    # Points outside the targets draw no hover, but may be the nearest that the zones allow.
    phones = phones[likeliest] * (points.kinds[likeliest] == IN_TARGET)
    hovers_m = np.column_stack([points_m, ground_m(points_m) + height_m])
    hovers_m = hovers_m[np.isfinite(hovers_m[:, 2])]
    flown_m = outlook.listened.spots_m[outlook.listened.is_hover]
    is_free = cdist(hovers_m, flown_m).min(axis=1, initial=np.inf) > _APART_M
    views = np.exp(-cdist(hovers_m[:, :2], points_m, "sqeuclidean") / (2 * _VIEW_M**2))

    chosen: list[Revisit] = []
    sought = min(max(round(phones.sum()), 1), settings.refine_emitters)
    left_s = settings.refine_listen_s
    while len(chosen) < sought * settings.refine_hovers and is_free.any():
        best = int((views @ phones * is_free).argmax())
        beneath = views[best] * phones
        if not is_free[best] or beneath.sum() < _LEAST_GAIN:
            break
        dwell_s = np.clip(_GAPS * beneath @ gaps_s / beneath.sum(), *_DWELLS_S)
        dwell_s = float(min(np.ceil(dwell_s), settings.refine_listen_s))
        if (left_s := left_s - dwell_s) < 0:
            break
        chosen.append(Revisit(hovers_m[best, :2], dwell_s))
        phones = phones - _LEARNT * beneath
        is_free &= np.linalg.norm(hovers_m - hovers_m[best], axis=1) > _APART_M
    return chosen
