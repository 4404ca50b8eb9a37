"""Finds the radius in a feature's attributes, in many languages and units."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from kcov_ros.formats.areas.feature import KNOWN_KEYS, NOTE_KEYS
from kcov_ros.formats.table import NO_VALUE
from kcov_ros.parsing.lengths import metres_per
from kcov_ros.parsing.numbers import parse_number, plain_text

_RADIUS = (
    "radio?us|raduis|radii|rayon|raggio|straal|umkreis|promie[nń]|polom[eě]r|yar[ıi][cç]ap"
    "|рад[иі]ус|반경|반지름|半径"
)
_DIAMETER = "di[aá]m[eè]t(?:er|re|ro)|durchmesser|диаметр|직경|直径"
_HALVED = f"{_DIAMETER}|diam|dia|width"
# Patterns for attribute names, grouped by what more is needed to take the value for a radius.
_STEMS = {
    # Always a radius.
    "named": f"{_RADIUS}|{_DIAMETER}",
    # A radius if the value is a number.
    "short": r"^r\b|\brad(?=(m|km|ft|nm)$)"
    r"|\b(rad|raio|radie|säde|diam|buff?|buffer|puffer|stand ?off|proximity)\b",
    # A radius if it has a unit of length: in Spanish these also mean a radio and a day.
    "with_unit": r"\b(radio|dia|width)\b",
    # Never certain, so only reported as a doubt.
    "vague": r"\b(dist|distance|range|size|extent|clearance|separation|margin|keep ?out)\b|abstand",
}
_NOT_GROUND = re.compile(r"\b(marker|icon|stroke|symbol|font|label|line|px|pixels?|vert\w*)\b")
# Words for numbers that say nothing of how wide a thing is.
_VERTICAL = (
    r"h|z|ht|hgt|alt\w*|ele|elev\w*|\w*heights?|high|tall|agl|a?msl|asl|sfc|floor|ceiling|top|base"
    r"|upper|lower|vert\w*|depth|\w*h(?:ö|oe|o)he|hoch|hauteur|altura|altezza|hoogte|높이|고도|高さ|高度"
)
_NO_SIZE = re.compile(
    rf"\b(?:{_VERTICAL}|x|y|lat\w*|lon\w*|lng|east\w*|north\w*|accuracy|error|.dop|nr|n|no(?! fly)"
    r"|(?:[fgou]|object|uu)?id"
    r"|num\w*|index|idx|seq\w*|order|rank|row|point|pt|vertex|wp|waypoint|part|ring|code|ref|class"
    r"|type|priority|levels?|floors|count|year|date|time\w*|created|updated|version|area|length"
    r"|angle|heading|bearing|speed|opacity|fill|colou?r|weight|scale|visibility|extrude|tessellate"
    r"|polygon|shape|segment|sector|name|title|kv|voltage)\b|^zone$|^$"
)
_LENGTH = re.compile(
    r"(?i)(?<![\w.,])\d+(?:[.,]\d+)? ?(?:m|km|ft|nm|mi|met(?:er|re)s|feet|miles?)\b"
)
_HEIGHT_IN_WORDS = re.compile(
    rf"(?i)\b(?:{_VERTICAL}|accuracy)\b[^\d,;]{{0,15}}\d[\d.,]*"
    rf"|(?<![\d.,])\d[\d.,]* ?[a-z]+ (?:{_VERTICAL}|above)\b"
)
_MARGIN = re.compile(r"\b(buffer|puffer|stand ?off)\b")
_FILLER = re.compile(r"\b(in|en|of|the|zone|value|size|dist|distance|circle|min|max|nfz|safety)\b")
_UNIT_KEY = re.compile(r"(?:^| )(?:units?|uom|einheit|unité)$")
_AMOUNT = re.compile(r"([-+]?[\d.,' _]*\d(?:[eE][-+]?\d+)?\.?)\s*(\D*)")
_NUMBER, _WORD = r"(?:\d+(?:[.,]\d+)*|\.\d+)", r"(?:(?:nautical|statute) )?[a-z]+\b"
_PHRASE = re.compile(
    rf"(?:\b(?:{_RADIUS}|within)(?:_| ?[(\[])(?P<named>[a-z]+)[)\]]?\s*[:=]?"
    rf"|\b(?:{_RADIUS}|within)\b\s*(?:of|[:=])?|\br\s*=)\s*"
    rf"(?P<after>{_NUMBER})(?: ?(?P<its>{_WORD}))?"
    rf"|(?<![\d.,])(?P<before>{_NUMBER})[ -]?(?P<unit>{_WORD})[ -](?:{_RADIUS})\b",
    re.IGNORECASE,
)
_LARGEST_M = 1e6
VAGUE_DOUBT = "has the {}, which may be its radius. Add a radius_m, or remove that."


class Radius(NamedTuple):
    metres: float
    has_unit: bool = True


class _Key(NamedTuple):
    """An attribute's name, parsed. `kind` is its key in `_STEMS`."""

    kind: str
    share: float  # the radius is this much of the value: 0.5 for a diameter
    unit: str


def stated_radius(attributes: Mapping[str, str], decimal_mark: str = "") -> Radius | None:
    """The largest radius in the attributes, or None. Raises ValueError if one is unreadable."""
    found = []
    for name, key, value in _sizes(attributes):
        if _is_sure(key, value):
            try:
                radius = _radius(value, key.unit or _unit_beside(attributes), decimal_mark)
            except ValueError as error:
                raise ValueError(f"has the {name[:30]} {value[:30]!r}, {error}") from None
            found.append(radius._replace(metres=radius.metres * key.share))
    return max((radius for radius in found if radius.metres), default=None)


def _vague_size(attributes: Mapping[str, str]) -> str:
    """The name and value of an attribute that might be a radius, such as `range`, or ""."""
    for name, key, value in _sizes(attributes):
        if not _is_sure(key, value) and _AMOUNT.fullmatch(value) and re.search("[1-9]", value):
            return f"{name[:30]} {value[:30]!r}"
    return ""


def unexplained_size(attributes: Mapping[str, str], words: str = "") -> str:
    """A description of a value that might be an unrecognised radius, or "".

    That is a `range`, a length that is no height, or a lone number. No list of spellings is
    complete, so any such value puts a no-fly zone in doubt.
    """
    if vague := _vague_size(attributes):
        return vague
    others = {
        name: plain_text(value)
        for name, value in attributes.items()
        if value and name.lower() not in (*KNOWN_KEYS, *NOTE_KEYS) and not _is_no_size(name)
    }
    for name, value in others.items():
        amount = _AMOUNT.fullmatch(value[:100])
        if amount and re.search("[1-9]", value):
            is_length = metres_per(amount[2]) or metres_per(_words(name).split()[-1])
            if is_length or (len(others) == 1 and not amount[2]):
                return f"{name[:30]} {value[:30]!r}"
    length = _LENGTH.search(_HEIGHT_IN_WORDS.sub(" ", words[:10_000]))
    return f"length {length[0]!r} in its name or notes" if length else ""


def margins(attributes: Mapping[str, str]) -> dict[str, str]:
    """The attributes that ask for a margin round a shape, such as `buffer_m`."""
    return {name: value for name, value in attributes.items() if _MARGIN.search(_words(name))}


def radii(attributes: Mapping[str, str]) -> dict[str, str]:
    """The attributes whose names plainly say radius or diameter, and those that give units."""
    return {
        name: value
        for name, value in attributes.items()
        if _is_unit_key(name) or ((key := _key(name)) and key.kind == "named")
    }


def is_about_size(name: str) -> bool:
    """Whether an attribute of this name may state a radius or its unit."""
    return _key(name) is not None or _is_unit_key(name)


def may_be_a_length(name: str) -> bool:
    """Whether an attribute's name ends in a unit of length, and names no height or the like."""
    return not _is_no_size(name) and bool(metres_per(_words(name).split()[-1]))


def radius_in_words(text: str) -> tuple[str, str]:
    """The amount in words such as "radius 2 NM" or "500 m radius", and the text without them."""
    for phrase in _PHRASE.finditer(text):
        unit = phrase["its"] or phrase["unit"] or ""
        if phrase["named"]:  # as in "Radius (m): 100"
            amount, end = f"{phrase['after']} {phrase['named']}", phrase.end("after")
        elif metres_per(unit):
            amount, end = f"{phrase['after'] or phrase['before']} {unit}", phrase.end()
        elif phrase["after"] and not phrase[0].lower().startswith("within"):
            amount, end = phrase["after"], phrase.end("after")
        else:
            continue
        return amount, f"{text[: phrase.start()]} {text[end:]}".strip(" ,;")
    return "", text


def _sizes(attributes: Mapping[str, str]) -> Iterator[tuple[str, _Key, str]]:
    for name, value in attributes.items():
        if (key := _key(name)) and value.lower() not in NO_VALUE:
            yield name, key, plain_text(value)


def _is_sure(key: _Key, value: str) -> bool:
    if key.kind == "named":
        return True
    amount = _AMOUNT.fullmatch(value)
    if not amount or key.kind == "vague":
        return False
    return key.kind == "short" or bool(metres_per(key.unit) or metres_per(amount[2]))


@lru_cache(maxsize=4096)
def _is_no_size(name: str) -> bool:
    return bool(_NO_SIZE.search(words := _words(name)) or _NOT_GROUND.search(words))


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain_text(name[:100]))
    return " ".join(re.findall(r"[^\W\d_]+", spaced.casefold()))


@lru_cache(maxsize=4096)
def _is_unit_key(name: str) -> bool:
    """`unit` or `radius_unit`, but not `height_unit`."""
    rest, found = _UNIT_KEY.subn("", _words(name))
    return bool(found) and (rest in ("", "length") or _key(rest) is not None)


@lru_cache(maxsize=4096)
def _key(name: str) -> _Key | None:
    words = _words(name)
    if _NOT_GROUND.search(words) or _is_unit_key(name):
        return None
    for kind, stems in _STEMS.items():
        if not (stem := re.search(stems, words)):
            continue
        unit = _FILLER.sub("", words[stem.end() :]).strip()
        if not unit and metres_per(before := words[: stem.start()].strip()):  # "km radius"
            unit = before
        if kind == "named" or not unit or metres_per(unit):  # "range name" is no size
            return _Key(kind, 0.5 if re.fullmatch(_HALVED, stem[0]) else 1.0, unit)
    return None


def _unit_beside(attributes: Mapping[str, str]) -> str:
    """The radius's unit from another attribute, or "".

    `radius_unit` wins over a plain `unit`, which may be a team's name.
    """
    units = {name: value for name, value in attributes.items() if value and _is_unit_key(name)}
    own = [value for name, value in units.items() if " " in _words(name)]
    return next(iter(own or filter(metres_per, units.values())), "")


def _radius(value: str, unit: str, decimal_mark: str) -> Radius:
    amount = _AMOUNT.fullmatch(value[:100])
    if not amount:
        raise ValueError("which is not a length")
    if not decimal_mark and re.fullmatch(r"[1-9]\d{0,2},\d{3}", amount[1]):
        raise ValueError("whose comma may mark thousands or decimals")
    sizes_m = {word: metres_per(word) for word in (unit, amount[2]) if word}
    for word, size_m in sizes_m.items():
        if size_m is None:
            raise ValueError(f"and {word[:30]!r} is no known unit")
    if len(set(sizes_m.values())) > 1:
        raise ValueError(f"but its unit is also given as {unit}")
    try:
        metres = parse_number(amount[1], decimal_mark) * (next(iter(sizes_m.values()), None) or 1)
    except ValueError:
        raise ValueError("which is not a length") from None
    if not 0 <= metres <= _LARGEST_M:
        raise ValueError("which is not from 0 to 1,000 km")
    return Radius(metres, bool(sizes_m))
