"""What exchanging waypoints gains, and what an HDOP limit costs.

python benchmarks/routes.py SITE_FILE ... [--solver auto] [--time-limit 20]
"""

import argparse
from pathlib import Path

from table_rows import header

from kcov_ros.formats.site import read_site
from kcov_ros.planning.pipeline import make_plan, warm_up
from kcov_ros.settings.plan import PlanSettings

MAX_HDOP = 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="+", type=Path)
    parser.add_argument("--solver", default="qaoa")
    parser.add_argument("--time-limit", type=float, default=30)
    args = parser.parse_args()
    settings = PlanSettings(solver=args.solver, time_limit_s=args.time_limit, slide=False)
    warm_up()
    header(
        "Site",
        "Waypoints",
        "Route, m",
        "Shortened by",
        "HDOP median, 95th",
        f"With HDOP ≤ {MAX_HDOP}: waypoints",
        "Route, m",
        "HDOP median, 95th",
        "Area that meets it",
    )
    for path in args.sites:
        site = read_site(path)
        free = make_plan(site, settings).summary
        held = make_plan(site, settings.changed({"max_hdop": MAX_HDOP})).summary
        gain = free["shortened_by_m"] / (free["length_m"] + free["shortened_by_m"])
        print(
            f"| {path.stem} | {free['waypoints']} | {free['length_m']:,.0f} | {gain:.1%} "
            f"| {free['hdop_median']}, {free['hdop_p95']} | {held['waypoints']} "
            f"| {held['length_m']:,.0f} | {held['hdop_median']}, {held['hdop_p95']} "
            f"| {held['hdop_met_fraction']:.2%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
