import pytest
from helpers.flight_rig import Rig
from helpers.flights import small_plan


@pytest.fixture
def make_rig(tmp_path):
    rigs = []

    def make(plan=None, **options):
        rigs.append(Rig(tmp_path, plan or small_plan(), **options))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()
