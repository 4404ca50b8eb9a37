"""Has Fast DDS send datagrams that fit one frame, so that it works over a link that loses some.

By default it packs up to 64 kB in one, which IP cuts in 45 frames. The loss of any loses them all,
and again on every retry, so at 10% loss an executor is never even discovered.
"""

from collections.abc import MutableMapping
from pathlib import Path

_PROFILE = Path(__file__).with_suffix(".xml")
# The names before and since Fast DDS 3, of the variable and of a file in the working directory
_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_LOCAL_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")


def use_small_datagrams(environment: MutableMapping[str, str]) -> None:
    """Set the Fast DDS profile, before ROS starts, unless the user has one or is on loopback."""
    has_own = any(map(environment.get, _VARIABLES)) or any(Path(f).exists() for f in _LOCAL_FILES)
    if environment.get("ROS_DISTRO") == "humble":
        is_local = environment.get("ROS_LOCALHOST_ONLY") == "1"
    else:
        is_local = environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE") in ("LOCALHOST", "OFF")
    if not has_own and (not is_local or environment.get("ROS_STATIC_PEERS")):
        # Releases are named in alphabetical order, and those after Jazzy warn of the old name.
        names = _VARIABLES[1:] if environment.get("ROS_DISTRO", "") >= "kilted" else _VARIABLES
        environment.update(dict.fromkeys(names, str(_PROFILE)))
