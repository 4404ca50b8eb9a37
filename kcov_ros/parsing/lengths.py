"""Units of length, by the names that files give them."""

import re

FOOT_M = 0.3048
_UNITS = {
    r"m|mt|mtrs?|met(?:er|re|ro|ri)?s?|metern|mètres?|м|미터|米": 1.0,
    r"kms?|kilo(?:m(?:et(?:er|re)s?)?)?|км": 1000.0,
    r"dm|decimet(?:er|re)s?": 0.1,
    r"cm|centimet(?:er|re)s?": 0.01,
    r"mm|millimet(?:er|re)s?": 0.001,
    r"(?:int(?:l|ernational)?)?(?:ft|foot|feet?)(?:int(?:l|ernational)?)?|'": FOOT_M,
    r"(?:us|survey|ussurvey)(?:ft|foot|feet)|(?:ft|foot|feet)(?:us|ussurvey)": 1200 / 3937,
    r"yds?|yards?": 3 * FOOT_M,
    r"mi|sm|(?:statute)?miles?": 5280 * FOOT_M,
    r"nmi?|nau(?:t(?:ical)?)?(?:miles?)?": 1852.0,
}


def metres_per(unit: str) -> float | None:
    """The size of a unit such as "km" or "US survey foot"; None if it is no unit of length."""
    word = re.sub(r"[^\w']|_", "", unit.casefold())
    return next((size_m for names, size_m in _UNITS.items() if re.fullmatch(names, word)), None)
