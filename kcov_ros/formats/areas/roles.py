"""Which features are targets, flight area, no-fly zones and the start."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.feature import Feature
from kcov_ros.parsing.text import Warn

TARGET, AREA, NO_FLY, START = "target", "area", "no_fly", "start"
TITLES = {TARGET: "targets", AREA: "flight area", NO_FLY: "no-fly zones", START: "start"}

_ZONE = "(?: ?(?:zone|area|region|boundary|boundaries))?s?"
_NO_FLY = rf"(?:no ?fly|do not fly|no flight|nfz|exclusion|keep ?out){_ZONE}"
_WORDS = {
    NO_FLY: rf"{_NO_FLY}|(?:restricted|obstacle){_ZONE}",
    TARGET: rf"(?:target|search){_ZONE}",
    AREA: r"(?:(?:flight|fly|mission|operating) ?(?:area|zone|boundary)|geo ?fence|keep ?in)s?",
    START: r"(?:start|launch|take ?off)(?: ?(?:point|site|pad))?",
}
# As names these mean many things, such as a missing person's home. As a `role` they are clear.
_ONLY_AS_ROLE = {"area": AREA, "fence": AREA, "inclusion": AREA, "home": START}
_RESULTS = ("waypoint", "route", "uncovered")  # what a plan holds besides its site


def sort_by_role(
    features: Sequence[Feature],
    default: str,
    picks: Mapping[str, str],
    source: str,
    ignored: Counter[str],
    warn: Warn,
) -> dict[str, list[Feature]]:
    """The features grouped by role. Those that state none get `default`.

    `picks` holds, for each role, the names that the user selected.
    """
    stated = _stated_roles(features, default, source, warn)
    picked = _picked_roles(features, stated, picks, source)
    by_role: dict[str, list[Feature]] = {role: [] for role in TITLES}
    for index, feature in enumerate(features):
        role = stated[index] or default
        if index in picked:
            by_role[picked[index]].append(feature)
        elif role in _RESULTS:
            ignored[f"planned {role}" if role != "uncovered" else "uncovered patch"] += 1
        elif picks.get(role) and (role != NO_FLY or default == NO_FLY):
            ignored["unselected feature"] += 1
        else:
            by_role[role].append(feature)
    return by_role


def names_a_zone(name: str) -> bool:
    """Whether a file or a folder of this name holds no-fly zones."""
    return _role_in(name, Feature()) == NO_FLY


def is_inclusion(feature: Feature) -> bool:
    """Whether the feature is an inclusion fence. A vehicle must be inside all of those at once."""
    return feature.is_fence or _plain(feature.role) == "inclusion"


def _plain(text: str) -> str:
    """Lower-case words, without punctuation or a trailing number."""
    return re.sub(r"\s*\d+$", "", re.sub(r"[\W_]+", " ", text[:200].casefold()).strip())


def _role_in(name: str, feature: Feature) -> str:
    role = _role_of_words(_plain(name)) if name else ""
    return "" if role == START and not _is_one_point(feature) else role


@lru_cache(maxsize=1000)  # a town's buildings share a few folders and kinds
def _role_of_words(words: str) -> str:
    for role, pattern in _WORDS.items():
        if re.fullmatch(pattern, words):
            return role
    # "NFZ hospital" is one; "Search area without no-fly zones" is not.
    if re.search(rf"^{_NO_FLY}\b|\b{_NO_FLY}$", words):
        return "" if re.search(r"\b(search|targets?|and|without|outside)\b", words) else NO_FLY
    return ""


def _is_one_point(feature: Feature) -> bool:
    return len(feature.points) == 1 and not feature.polygons and not feature.lines


def _role_by_property(feature: Feature) -> str:
    words = _plain(feature.role)
    role = words if words in _RESULTS else _ONLY_AS_ROLE.get(words) or _role_in(words, feature)
    return "" if role == START and not _is_one_point(feature) else role


def _role_by_folder(feature: Feature) -> str:
    roles = (_role_in(folder, feature) for folder in reversed(feature.folders))
    return next(filter(None, roles), "")


def _role_by_name(feature: Feature, filed: str, default: str) -> str:
    """The role that a feature's name implies, or "". `filed` is its folder's role.

    A name can make anything a no-fly zone, but cannot give a no-fly zone another role.
    """
    role = _role_in(feature.name, feature)
    if role == NO_FLY or (role == START and NO_FLY not in (filed, default)):
        return role
    return "" if filed or default == NO_FLY else role


def _stated_roles(features: Sequence[Feature], default: str, source: str, warn: Warn) -> list[str]:
    roles, by_name, doubtful = [], [], []
    for feature in features:
        role = feature.role and _role_by_property(feature)
        if not feature.may_name_role:
            roles.append(_role_by_folder(feature))
            continue
        if not role:
            filed = _role_by_folder(feature)
            role = _role_by_name(feature, filed, default) or filed
            if role not in ("", filed, default):
                by_name.append(f"{feature.label} as {TITLES[role]}")
        mentions_no_fly = re.search(
            r"(?i)no.?fly|\bnfz", " ".join([feature.name, *feature.folders])
        )
        if not role and (feature.role or (mentions_no_fly and default != NO_FLY)):
            doubtful.append(feature.label)
        roles.append(role)
    if TARGET in roles:  # beside a folder of targets, a folder called Area is the flight area
        for index, feature in enumerate(features):
            if not roles[index] and "area" in map(_plain, feature.folders):
                roles[index] = AREA
    if by_name:
        warn(f"{source}: going by names, read {some(by_name)}. A `role` property overrides this.")
    if doubtful:
        warn(
            f"{source}: the role of {some(doubtful)} is unclear; read as {TITLES[default]}. "
            "Roles are target, area, no_fly and start."
        )
    return roles


def _picked_roles(
    features: Sequence[Feature], stated: list[str], picks: Mapping[str, str], source: str
) -> dict[int, str]:
    """The roles that the user's --select patterns assign, by the feature's index.

    An exact name overrides a stated role and a wildcard does not. A no-fly zone always stays one.
    """
    picked: dict[int, str] = {}
    if not any(picks.values()):
        return picked
    names = [{n.casefold() for n in (f.name, *f.folders) if n} for f in features]
    for role in (TARGET, AREA, NO_FLY):
        whole = " ".join(picks.get(role, "").casefold().split())
        has_comma = any(whole in own for own in names)
        for pattern in filter(None, map(str.strip, [whole] if has_comma else whole.split(","))):
            wanted = re.compile(".*".join(map(re.escape, re.split(r"\*+", pattern))))
            found = [
                index
                for index, own in enumerate(names)
                if any(map(wanted.fullmatch, own))
                and (
                    stated[index] in ("", role)
                    or role == NO_FLY
                    or (features[index].name.casefold() == pattern and stated[index] != NO_FLY)
                )
            ]
            if not found:
                there = sorted({repr(n[:60]) for f in features for n in (f.name, *f.folders) if n})
                raise BadInputError(
                    f"{source} has nothing named {pattern!r} that can serve as {TITLES[role]}. "
                    + (f"Its names are {some(there, 20)}." if there else "It holds no names.")
                )
            picked |= dict.fromkeys(found, role)
    return picked


def some(items: Sequence[str], most: int = 3) -> str:
    rest = len(items) - most
    return ", ".join(items[:most]) + (f" and {rest} more" if rest > 0 else "")
