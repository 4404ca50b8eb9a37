"""kcov bench: redo the paper's experiments, and the localisation benchmarks."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kcov_ros.cli.flags import add_flags, given_settings
from kcov_ros.cli.output import Output, ProgressPrinter, warn
from kcov_ros.errors import BadInputError
from kcov_ros.progress import Monitor
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.reading import ReadSettings

if TYPE_CHECKING:
    from kcov_ros.experiments.trials import Bench

EXAMPLES = """
kcov bench --quick
kcov bench small sensitivity -o results
kcov bench campus missions --site buildings.kml
kcov bench localization --logs flights
kcov bench rectangles --backend ibm --runs 1 --max-jobs 200 --max-shots 2000000
"""
_SUITES = (
    *("small", "rectangles", "ppo", "campus", "missions", "scaling"),
    *("convergence", "noise", "sensitivity", "localization"),
)
# The paper's campus. Runs end by count and not by the clock, so that they repeat on any machine.
_DEFAULTS = {"spacing_m": 55.0, "margin_m": 0.0, "time_limit_s": 3600.0, "max_windows": 1000}
_QUICK_DEFAULTS = {"max_windows": 20}
_SET_BY_SUITES = ("solver", "coverage", "ppo_policy", "fallback_backend")
_CAMPUS = "songdo_core"
_LOGS = "rf/logs"  # within the public data
_TRAINING = ("sinchon", "leeds")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("suites", nargs="*", metavar="SUITE", help=f"default: all of {', '.join(_SUITES)}")
    add("-o", "--out", type=Path, default=Path("bench"), metavar="DIR", help="default: bench")
    add("--quick", action="store_true", help="a short run that only shows that each suite works")
    add("--fresh", action="store_true", help="run again what the folder already holds")
    add("--runs", type=int, metavar="N", help="runs of each stochastic method; default: 10")
    add("--data", type=Path, metavar="DIR", help="the public sites and flights; see docs/paper.md")
    add("--logs", type=Path, metavar="DIR", help="real logs and their manifest.json, to locate")
    add("--site", type=Path, metavar="FILE", help="your own site, in place of the paper's")
    add("--instance", type=Path, metavar="JSON", help="your own instance in place of scenario (g)")
    add(
        "--train-on",
        type=Path,
        action="append",
        metavar="FILE",
        help="a site for cross-domain training; may be repeated",
    )
    add("--device", default="sherbrooke", help="the snapshot for noise and compiled depth")
    add_flags(parser, PlanSettings, ReadSettings)


def run(args: argparse.Namespace) -> Output:
    from kcov_ros.experiments import suites

    if unknown := [name for name in args.suites if name not in _SUITES]:
        raise BadInputError(f"Unknown suite {unknown[0]!r}. Choose from: {', '.join(_SUITES)}.")
    names = [name for name in _SUITES if name in (args.suites or _SUITES)]
    if not args.suites and not suites.can_train():
        warn("ppo is left out, since it needs the `rl` extra: pip install sb3-contrib")
        names.remove("ppo")
    bench = _bench(args, given_settings(args))
    suites.write_report(_SUITES, bench)  # fail now if the folder cannot be written
    try:
        results = suites.run_suites(names, bench, args.fresh)
    finally:
        suites.write_report(_SUITES, bench)
    report = args.out / "report.md"
    text = f"{suites.markdown(results)}\n\nTables and plots: {report}"
    return Output({"report": str(report), "quick": args.quick, "suites": results}, text)


def _bench(args: argparse.Namespace, given: dict[str, Any]) -> "Bench":
    import numpy as np

    from kcov_ros.experiments.localization_manifest import MANIFEST, read_logs
    from kcov_ros.experiments.stand_ins import invented_campus, invented_town
    from kcov_ros.experiments.trials import Bench
    from kcov_ros.formats.instance import read_instance
    from kcov_ros.formats.site import read_site
    from kcov_ros.quantum.backends.devices import snapshot

    if taken := [name for name in _SET_BY_SUITES if name in given]:
        raise BadInputError(f"Each suite sets {taken[0]} itself. Leave it out.")
    if args.runs is not None and args.runs < 1:
        raise BadInputError(f"--runs is {args.runs}. Give 1 or more.")
    snapshot(args.device)
    if args.data and not args.logs:
        if (args.data / _LOGS / MANIFEST).is_file():
            args.logs = args.data / _LOGS
        elif (args.data / MANIFEST).is_file() and not (args.data / "sites").is_dir():
            args.logs, args.data = args.data, None  # the folder holds logs and nothing else
    campus, name, training = args.site, "an invented campus", args.train_on or []
    if args.site:
        name = args.site.name
    elif args.data:
        campus, name = args.data / "sites" / f"{_CAMPUS}.geojson", f"{_CAMPUS} (a stand-in)"
    if args.data and not training:
        training = [args.data / "sites" / f"{site}.geojson" for site in _TRAINING]
    reading = ReadSettings.pick(given)
    return Bench(
        out=args.out,
        quick=args.quick,
        runs=args.runs or (2 if args.quick else 10),
        settings=PlanSettings.pick(_DEFAULTS | (_QUICK_DEFAULTS if args.quick else {}) | given),
        device=args.device,
        data=args.data,
        site=read_site(campus, settings=reading, warn=warn) if campus else invented_campus(),
        site_name=name,
        training_sites=tuple(read_site(path, settings=reading, warn=warn) for path in training)
        or (invented_town(np.random.default_rng(0)),),
        site_is_own=bool(args.site),
        instance=read_instance(args.instance) if args.instance else None,
        logs=tuple(read_logs(args.logs, warn)) if args.logs else (),
        monitor=Monitor(ProgressPrinter()),
    )
