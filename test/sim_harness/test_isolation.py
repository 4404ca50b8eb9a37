"""A simulation's domain is its own, and its environment leads nowhere else."""

import socket

import pytest

from kcov_ros.errors import BadInputError
from kcov_ros.ros import isolation
from kcov_ros.ros.isolation import Domain
from kcov_ros.sim_harness import layout


def test_two_simulations_share_neither_a_domain_nor_a_port():
    with Domain() as first, Domain() as second:
        assert first.id != second.id
        assert {first.port(i) for i in range(16)}.isdisjoint(second.port(i) for i in range(16))
        with pytest.raises(BadInputError, match="in use"):
            Domain(str(first.id))


def test_the_users_domain_is_passed_over(monkeypatch):
    monkeypatch.setattr(isolation, "_DOMAINS", (99, 100))
    monkeypatch.setenv("ROS_DOMAIN_ID", "99")
    with Domain() as domain:
        assert domain.id == 100


def test_a_domain_in_which_anything_listens_is_passed_over():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as participant:
        with Domain() as earlier:
            participant.bind(("127.0.0.1", 7400 + 250 * earlier.id + 12))
        with Domain() as later:
            assert later.id != earlier.id


@pytest.mark.parametrize("wanted", ["0", "28", "232", "many"])
def test_a_domain_that_real_vehicles_or_their_ports_use_cannot_be_asked_for(wanted):
    with pytest.raises(BadInputError, match="215 to 231"):
        Domain(wanted)


def test_no_variable_that_widens_discovery_is_inherited():
    leaky = ["ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_SUPER_CLIENT", "ROS_LOCALHOST_ONLY"]
    leaky += ["FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_ENVIRONMENT_FILE", "CYCLONEDDS_URI"]
    leaky += ["FASTDDS_BUILTIN_TRANSPORTS", "RMW_IMPLEMENTATION", "ROS_AUTOMATIC_DISCOVERY_RANGE"]
    environment = dict.fromkeys([*leaky, "ROS_DOMAIN_ID", "HOME"], "inherited")
    with Domain() as domain:
        domain.confine(environment)
    del environment["ROS_HOME"], environment["ROS_LOG_DIR"]
    assert environment == {
        "HOME": "inherited",
        "ROS_DOMAIN_ID": str(domain.id),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "SKIP_DEFAULT_XML_FILE": "1",
    }


def test_humble_is_confined_by_the_one_variable_that_it_reads():
    environment = {"ROS_DISTRO": "humble", "ROS_LOCALHOST_ONLY": "0"}
    with Domain() as domain:
        domain.confine(environment)
    assert environment["ROS_LOCALHOST_ONLY"] == "1"


def test_a_real_vehicles_address_and_journal_never_reach_a_simulated_executor():
    real = {"mavlink_url": "serial:///dev/ttyUSB0:57600", "journal": "real.jsonl"}
    warnings = []
    given = layout.without_wiring(real | {"ceiling_m": 150.0}, warnings.append)
    assert given == {"ceiling_m": 150.0} and len(warnings) == 2
    with Domain() as domain:
        _, executor = layout.simulated_vehicles(real | given, 1, domain)
    assert executor.parameters["mavlink_url"] == f"udpin://127.0.0.1:{domain.port(0)}"
    assert (executor.parameters["journal"], executor.parameters["ceiling_m"]) == ("", 150.0)
