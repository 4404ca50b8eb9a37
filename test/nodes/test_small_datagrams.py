import pytest

from kcov_ros.ros.small_datagrams import use_small_datagrams

LOCALHOST = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}


@pytest.mark.parametrize(
    "given, applies",
    [
        ({}, True),
        (LOCALHOST, False),
        (LOCALHOST | {"ROS_STATIC_PEERS": "192.0.2.1"}, True),
        (LOCALHOST | {"ROS_DISTRO": "humble"}, True),
        ({"ROS_DISTRO": "humble", "ROS_LOCALHOST_ONLY": "1"}, False),
        ({"FASTRTPS_DEFAULT_PROFILES_FILE": "own.xml"}, False),
        ({"FASTDDS_DEFAULT_PROFILES_FILE": "own.xml"}, False),
    ],
)
def test_the_profile_is_for_a_network_and_never_replaces_the_users(given, applies):
    environment = dict(given)
    use_small_datagrams(environment)
    assert given.items() <= environment.items()
    assert (environment != given) == applies
