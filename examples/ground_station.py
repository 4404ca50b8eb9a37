"""Plan a search, fly it and list what was heard, through running nodes. It arms the vehicle.

python examples/ground_station.py examples/campus.geojson [NAMESPACE]
"""

import sys
from pathlib import Path

from kcov_ros.client.ground_station import GroundStation
from kcov_ros.errors import KcovError
from kcov_ros.formats.site import read_site


def search(targets: str, namespace: str = "") -> None:
    with GroundStation(namespace, timeout_s=30) as station:
        plan = station.plan(read_site(Path(targets)), {"k": 3})
        print(f"Plan {plan.id}: {len(plan.waypoints)} waypoints")

        vehicle = station.vehicle()
        vehicle.on_status = lambda status: print(f"{status.state:12}", end="\r", flush=True)
        vehicle.start(plan.id)
        result = vehicle.wait()
        print(f"{result.outcome}: {result.measured} of {result.waypoints}. {result.error_message}")

        for emitter in station.emitters():
            if emitter.located:
                lat, lon = emitter.position.latitude, emitter.position.longitude
                print(f"{emitter.id}: {lat:.6f},{lon:.6f}, within {emitter.radius95_m:.0f} m")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    try:
        search(*sys.argv[1:])
    except KcovError as error:
        sys.exit(str(error))
