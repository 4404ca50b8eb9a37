"""PX4's parameters are read over MAVLink, and judged against a plan."""

import dataclasses
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers.flights import small_plan

from kcov_ros.flight.mavsdk_link import MavsdkLink
from kcov_ros.flight.px4_parameters import NAMES, unsafe
from kcov_ros.ros.isolation import Domain
from kcov_ros.settings.sim import SimSettings
from kcov_ros.sim_models.mavlink_face import MavlinkFace
from kcov_ros.sim_models.px4 import PARAMETERS
from kcov_ros.sim_models.vehicle import ModelVehicle

ADVISED = PARAMETERS | {"COM_OBL_RC_ACT": 3, "COM_RC_OVERRIDE": 3, "COM_LOW_BAT_ACT": 3}


def plan_with(**px4_return):
    return dataclasses.replace(
        small_plan(), summary={"px4_return": px4_return} if px4_return else {}
    )


def named(values, plan):
    return {fault.split()[0]: fault for fault in unsafe(values, plan)}


def test_the_stock_values_are_unsafe_and_the_advised_ones_are_not():
    stock = named(PARAMETERS, plan_with())
    assert stock.keys() == {"COM_OBL_RC_ACT", "COM_RC_OVERRIDE", "COM_LOW_BAT_ACT"}
    assert not unsafe(ADVISED, plan_with(crosses_zone=False, least_return_alt_m=30.0))


def test_no_failsafe_may_return_across_a_zone():
    plan = plan_with(crosses_zone=True, least_return_alt_m=0.0)
    found = named(ADVISED | {"NAV_DLL_ACT": 2, "GF_ACTION": 3}, plan)
    landings = {name: int(fault.split()[-2]) for name, fault in found.items()}
    assert landings == {
        "COM_OBL_RC_ACT": 4,
        "COM_LOW_BAT_ACT": 2,
        "NAV_RCL_ACT": 3,
        "NAV_DLL_ACT": 3,
        "GF_ACTION": 5,
    }
    assert not unsafe(ADVISED | landings, plan)


def test_the_return_must_clear_the_terrain():
    (fault,) = unsafe(ADVISED, plan_with(crosses_zone=False, least_return_alt_m=71.2))
    assert fault.startswith("RTL_RETURN_ALT is 30") and "72 or more" in fault


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("COM_OBL_RC_ACT", 7),
        ("NAV_RCL_ACT", 5),
        ("COM_OF_LOSS_T", 10.0),
        ("COM_OF_LOSS_T", 0.1),
        ("COM_RC_IN_MODE", 4),
    ],
)
def test_each_unsafe_value_is_named_alone(name, value):
    assert list(named(ADVISED | {name: value}, plan_with())) == [name]


def test_what_was_not_read_does_not_pass():
    assert tuple(named({}, plan_with())) == NAMES


def test_the_simulated_vehicle_is_read_and_says_that_it_is_simulated():
    with Domain() as domain, ThreadPoolExecutor(1) as worker:
        port = domain.port(0)
        link = MavsdkLink(f"udpin://127.0.0.1:{port}", 0, time.monotonic)
        assert link.parameters(NAMES) == {}, "nothing is connected yet"
        vehicle = ModelVehicle(
            0, SimSettings(), lambda px4, passes: MavlinkFace(px4, port, passes), 0
        )

        def run_until(condition):
            deadline_s = time.monotonic() + 60
            while not condition():
                assert time.monotonic() < deadline_s
                vehicle.listen()
                vehicle.advance(0.1)
                vehicle.report()
                link.connect()
                time.sleep(0.01)

        run_until(lambda: link.telemetry.simulated)
        reading = worker.submit(link.parameters, ["NO_SUCH_NAME", *NAMES])
        run_until(reading.done)
        link.close()
        vehicle.close()
    assert reading.result() == {name: PARAMETERS[name] for name in NAMES}
    assert link.parameters(NAMES) == {}, "it is closed"
