"""Selects and weighs targets by attribute (--where, --priority-from); warns of mixed targets."""

import operator
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import lru_cache

import numpy as np

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.feature import KNOWN_KEYS, NOTE_KEYS, Feature
from kcov_ros.formats.areas.radius import is_about_size, may_be_a_length
from kcov_ros.formats.areas.roles import some
from kcov_ros.formats.table import heading_key
from kcov_ros.parsing.numbers import parse_number
from kcov_ros.parsing.text import Warn

PRIORITY_WORDS = {"": 1.0, "high": 2.0, "medium": 1.0, "low": 0.5}
_QUOTED = r"""(?<!\w)(?:'(?:[^']|'')*'|"[^"]*")"""
_OPERATOR = r"<=|>=|<>|!=|==?|<|>|\s(?:not\s+)?(?:in\s*(?=\()|like\s)"
_ORDERS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_DAMAGE = re.compile(r"damage|grading|dmg", re.IGNORECASE)
_UNLIKE_SIZES = 100.0  # the ratio of median polygon areas at which two layers are unlike
_SAME_DECIMALS = 6  # of a degree: about 10 cm
_MOST_SHOWN = 12
_key = lru_cache(maxsize=4096)(heading_key)


@dataclass(frozen=True)
class _Test:
    """One comparison. It fails for a feature that lacks the attribute, even if `is_negated`."""

    name: str
    order: str
    is_negated: bool
    values: tuple[str, ...]

    def holds(self, feature: Feature) -> bool:
        value = attribute(feature, self.name)
        if not value:
            return False
        if self.order:
            number, bound = _number(value), _number(self.values[0])
            return number is not None and bound is not None and _ORDERS[self.order](number, bound)
        return any(_matches(value, wanted) for wanted in self.values) != self.is_negated


def attribute(feature: Feature, name: str) -> str:
    """The value of a feature's attribute, or "". Case and punctuation in `name` are ignored."""
    key = _key(name)
    found = (value for own, value in feature.attributes.items() if _key(own) == key)
    return next(found, "") or {"name": feature.name, "layer": feature.layer}.get(key, "")


def is_needed(name: str, wanted: Collection[str]) -> bool:
    """Whether a column of a GIS table must be read, given those that the user has named."""
    return (
        name.lower() in (*KNOWN_KEYS, *NOTE_KEYS)
        or is_about_size(name)
        or may_be_a_length(name)
        or bool(_DAMAGE.search(name))
        or _key(name) in map(_key, wanted)
    )


def names_in_where(where: str) -> set[str]:
    return {test.name for tests in _parse_where(where) for test in tests}


def name_in_priority(priority_from: str) -> str:
    return _parse_priority(priority_from)[0]


def without_copies(features: Sequence[Feature]) -> list[Feature]:
    """The features without duplicates, as from a zip that holds one layer in several formats.

    A duplicate's attributes are merged into the feature that is kept.
    """
    kept, first_at = [], dict[tuple[object, ...], Feature]()
    for feature in features:
        if feature.member and (arrays := [xy for xy in feature.arrays() if len(xy)]):
            xy = np.concatenate(arrays).round(_SAME_DECIMALS)
            place = (feature.layer, len(xy), *xy.min(axis=0), *xy.max(axis=0))
            first = first_at.setdefault(place, feature)
            if first.member != feature.member:
                first.attributes = feature.attributes | {
                    name: value for name, value in first.attributes.items() if value
                }
                continue
        kept.append(feature)
    return kept


def picked_by(where: str, features: Sequence[Feature], source: str, warn: Warn) -> list[Feature]:
    """The features that meet the --where condition. Raises BadInputError if none does."""
    choices = _parse_where(where)
    picked = [f for f in features if any(all(t.holds(f) for t in tests) for tests in choices)]
    if not picked:
        held = "; ".join(
            _describe(name, features, source) for name in sorted(names_in_where(where))
        )
        raise BadInputError(f"No target in {source} meets --where {where!r}. It has {held}.")
    _warn_of_unmet_values(where, features, source, warn)
    return [replace(feature, is_place=True) for feature in picked]


def _warn_of_unmet_values(where: str, features: Sequence[Feature], source: str, warn: Warn) -> None:
    """Warn of values in --where that match nothing: a typo would leave buildings unsearched."""
    for test in (t for tests in _parse_where(where) for t in tests if not t.order):
        held = _values(test.name, features, source)
        if unmet := [repr(v) for v in test.values if not any(_matches(own, v) for own in held)]:
            described = _describe(test.name, features, source)
            warn(f"{source}: nothing matches {some(unmet)} in --where. It has {described}.")


def with_priorities(
    priority_from: str, features: Sequence[Feature], source: str, warn: Warn
) -> list[Feature]:
    name, weights = _parse_priority(priority_from)

    def weight(value: str) -> float | None:
        if weights:
            return next((w for wanted, w in weights.items() if _matches(value, wanted)), None)
        number = PRIORITY_WORDS.get(value.lower(), _number(value))
        return number if number is not None and number >= 0 else None

    by_value = {value: weight(value) for value in _values(name, features, source)}
    if all(found is None for found in by_value.values()):
        raise BadInputError(
            f"--priority-from finds no priority in {source}, which has "
            f"{_describe(name, features, source)}. Give each value a number, such as "
            f'"{name}: {next(iter(by_value))[:40]}=2".'
        )
    found = [by_value.get(attribute(feature, name)) for feature in features]
    if None in found:
        warn(f"{source}: {name} gives no priority to {found.count(None):,} targets. Read as 1.")
    return [
        replace(feature, priority=str(1.0 if own is None else own))
        for feature, own in zip(features, found, strict=True)
    ]


def warn_of_mixed_targets(features: Sequence[Feature], source: str, warn: Warn) -> None:
    """Warn if unlike layers, or features of every damage grade, have all become targets.

    A damage map also holds its frame, its land cover and the buildings that still stand.
    """
    layers = defaultdict(list)
    for feature in features:
        if any(len(rings[0]) for rings in feature.polygons if rings):
            layers[feature.layer].append(feature)
    if len(layers) > 1 and _are_unlike(list(layers.values())):
        words = [name.split("_") for name in layers]  # to drop the prefix that the names share
        alike = next((n for n, own in enumerate(zip(*words, strict=False)) if len(set(own)) > 1), 0)
        names = ["_".join(own[alike:])[:60] for own in words]
        listed = [
            f"{name!r} ({len(own):,})" for name, own in zip(names, layers.values(), strict=True)
        ]
        warn(
            f"{source}: unlike layers have all become targets: {some(listed, _MOST_SHOWN)}. "
            'Pick some by name, as in --select "*buildings*", or by attribute with --where.'
        )
    graded = {name for f in features for name, value in f.attributes.items() if value}
    for name in sorted(filter(_DAMAGE.search, graded))[:3]:
        if len(_values(name, features, source)) > 1:
            warn(
                f"{source}: features of every grade are targets: it has "
                f"{_describe(name, features, source)}. Pick some with --where {name}=VALUE,VALUE."
            )


def _are_unlike(layers: list[list[Feature]]) -> bool:
    """Whether the layers differ widely in polygon size, or have different attributes."""

    def usual_size(features: list[Feature]) -> float:
        outlines = (
            rings[0] for f in features[:200] for rings in f.polygons if rings and len(rings[0])
        )
        return statistics.median(float(np.ptp(outline, axis=0).prod()) for outline in outlines)

    sizes = list(map(usual_size, layers))
    usual = {*KNOWN_KEYS, *NOTE_KEYS}
    names = {frozenset(name.lower() for name in own[0].attributes) - usual for own in layers}
    return max(sizes) > _UNLIKE_SIZES * min(sizes) or len(names) > 1


def _number(text: str) -> float | None:
    try:
        return parse_number(text)
    except ValueError:
        return None


def _matches(value: str, wanted: str) -> bool:
    if wanted[-1:].isdigit() and _number(wanted) is not None:
        return _number(value) == _number(wanted)
    literal = re.sub(r"[\[?]", r"[\g<0>]", wanted)  # only * is special
    return fnmatchcase(value.casefold(), literal.casefold())


def _values(name: str, features: Sequence[Feature], source: str) -> Counter[str]:
    """How often each value of an attribute occurs. Raises BadInputError if no feature has it."""
    values = Counter(filter(None, (attribute(feature, name) for feature in features)))
    if not values:
        there = sorted({own[:40] for feature in features for own in feature.attributes})
        raise BadInputError(
            f"No target in {source} has a value for the attribute {name!r}. "
            + (f"The attributes are {some(there, 60)}." if there else "They have no attributes.")
        )
    return values


def _describe(name: str, features: Sequence[Feature], source: str) -> str:
    counts = _values(name, features, source).most_common()
    return f"{name}: {some([f'{value[:40]!r} ({n:,})' for value, n in counts], _MOST_SHOWN)}"


def _split(text: str, separator: str) -> list[str]:
    """Split `text` at each match of `separator` that is not within quotes."""
    pieces, begin = [], 0
    for match in re.finditer(f"{_QUOTED}|(?P<cut>{separator})", text, re.IGNORECASE):
        if match["cut"]:
            pieces.append(text[begin : match.start()].strip())
            begin = match.end()
    return [*pieces, text[begin:].strip()]


def _unquoted(text: str) -> str:
    bare = text[1:-1].replace("''", "'") if re.fullmatch(_QUOTED, text) else text
    return " ".join(bare.split())


def _parse_where(where: str) -> list[list[_Test]]:
    """Parse --where into alternatives (OR), each a list of tests that must all pass (AND).

    AND and OR count only before a comparison, so "rock and ice" is one value.
    """
    ahead = rf"""\s+(?=(?:"[^"]*"|[\w:.-]+)\s*(?:{_OPERATOR}))"""
    return [
        list(map(_parse_test, _split(choice, rf"\s+and{ahead}|;")))
        for choice in _split(where, rf"\s+or{ahead}")
        if where
    ]


def _parse_test(text: str) -> _Test:
    match = re.fullmatch(rf"""("[^"]+"|[^()'"]+?)\s*({_OPERATOR})\s*(.+)""", text, re.IGNORECASE)
    name, sign, listed = match.groups() if match else ("", "", "")
    sign = " ".join(sign.lower().split())
    if sign.endswith("in"):
        listed = listed[1:-1] if listed.endswith(")") else ""
    if sign.endswith("like"):
        listed = listed.replace("%", "*")
    values = (listed,) if sign in _ORDERS else tuple(map(_unquoted, _split(listed, "[,|]")))
    if (
        not all(values)
        or len(_split(listed, "[=<>]")) > 1
        or re.match(r"(?i)not\s", name)
        or (sign in _ORDERS and _number(listed) is None)
    ):
        raise BadInputError(
            f"--where cannot read {text!r}. Write conditions such as damage=Destroyed,Damaged or "
            "floors>=3, joined by AND or OR, and without brackets round them."
        )
    is_negated = sign in ("!=", "<>") or sign.startswith("not")
    return _Test(_unquoted(name), sign if sign in _ORDERS else "", is_negated, values)


def _parse_priority(text: str) -> tuple[str, dict[str, float]]:
    """Parse "damage: Destroyed=4, Damaged=2" into the attribute and each value's weight."""
    if "=" not in text:
        return text.strip(), {}
    name = text[: text.index("=")].rpartition(":")[0]
    weights = {}
    for pair in _split(text[len(name) + 1 :], ","):
        value, _, number = pair.rpartition("=")
        weight = _number(number)
        if not name or not value or weight is None or weight < 0:
            raise BadInputError(
                f"--priority-from cannot read {text!r}. Give an attribute that holds numbers, or "
                'one with a number for each value, such as "damage: Destroyed=4, Damaged=2".'
            )
        weights[_unquoted(value.strip())] = weight
    return name.strip(), weights
