"""What --px4 refuses, before any firmware starts. test/sitl flies a real build."""

import pytest

from kcov_ros.errors import BadInputError
from kcov_ros.nodes.sim_vehicle.sitl_vehicle import check_firmware_settings
from kcov_ros.settings.sim import SimSettings

PARTS = ("bin/px4", "bin/px4-simulator_sih", "etc/init.d-posix/airframes/10040_sihsim_quadx")


@pytest.fixture
def build(tmp_path):
    for part in PARTS:
        (tmp_path / part).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / part).touch(0o755)
    return tmp_path


@pytest.mark.parametrize("missing", PARTS)
def test_a_folder_that_is_no_sitl_build_is_refused(build, missing):
    check_firmware_settings(SimSettings(px4_build=str(build)))
    (build / missing).unlink()
    with pytest.raises(BadInputError, match="make px4_sitl"):
        check_firmware_settings(SimSettings(px4_build=str(build)))


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"wind_m_s": 3.0}, "wind_m_s needs our model"),
        ({"fault": "ekf-reset"}, "ekf-reset needs our model"),
        ({"origin_below_m": 30.0}, "where it boots"),
        ({"link": "dds", "fault": "link-loss"}, "needs --link mavsdk"),
        ({"link": "dds"}, "MicroXRCEAgent, which is not on PATH"),
    ],
)
def test_what_the_firmware_cannot_fly_is_refused(build, monkeypatch, asked, cause):
    monkeypatch.setenv("PATH", str(build))
    with pytest.raises(BadInputError, match=cause):
        check_firmware_settings(SimSettings(px4_build=str(build), **asked))
