"""kcov train: train a policy for the ppo solver."""

import argparse
import time
from pathlib import Path
from typing import TYPE_CHECKING

from kcov_ros.cli.flags import add_flags, given_settings
from kcov_ros.cli.output import Output, ProgressPrinter, warn
from kcov_ros.errors import BadInputError
from kcov_ros.progress import Monitor
from kcov_ros.settings.paper import TrainSettings
from kcov_ros.settings.reading import ReadSettings

if TYPE_CHECKING:
    from kcov_ros.coverage.instance import Instance
    from kcov_ros.geo.local import LocalSite
    from kcov_ros.rl.episode import Slots

EXAMPLES = """
kcov train other_campus.geojson --slots 150,40 -o cross.npz
kcov train other_campus.geojson --include campus.geojson -o in_domain.npz
kcov train --instance instance.json --steps 50000 -o policy.npz
kcov solve instance.json --solver ppo --policy policy.npz
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sites",
        type=Path,
        nargs="*",
        metavar="SITE",
        help="area files from whose buildings 23 random instances are cut (cross-domain)",
    )
    for flag, metavar, text in (
        ("--include", "SITE", "also train on this whole site's lattice (in-domain)"),
        ("--instance", "INSTANCE.json", "also train on this bare instance (in-domain)"),
    ):
        parser.add_argument(
            flag, type=Path, action="append", default=[], metavar=metavar, help=text
        )
    parser.add_argument(
        "--slots",
        metavar="CANDIDATES,TARGETS",
        help="the largest instance that the policy must hold; default: the largest it trains on",
    )
    parser.add_argument("-o", "--out", type=Path, required=True, metavar="POLICY.npz")
    add_flags(parser, TrainSettings, ReadSettings)


def run(args: argparse.Namespace) -> Output:
    from kcov_ros.rl.episode import Slots
    from kcov_ros.rl.policy import write_policy

    given = given_settings(args)
    settings = TrainSettings.pick(given)
    if args.out.is_dir():
        raise BadInputError(f"{args.out} is a folder. Name the policy's file.")
    asked = _parse_slots(args.slots) if args.slots else None
    instances = _instances(args, settings, ReadSettings.pick(given), asked)
    slots = Slots(*map(max, Slots.holding(instances), asked or (0, 0)))
    from kcov_ros.rl.training import train  # slow to import, so after the input is checked

    monitor = Monitor(ProgressPrinter())
    monitor.report(stage="training")
    began_s = time.process_time()
    # Each checkpoint is saved, so an interrupt loses little and a bad path shows early.
    policy = train(
        instances,
        slots,
        settings.steps,
        settings.seed,
        monitor,
        lambda p: write_policy(p, args.out),
    )
    write_policy(policy, args.out)
    data = {
        "policy": str(args.out),
        "steps": policy.steps,
        "instances": len(instances),
        "slots": slots._asdict(),
        "cpu_s": round(time.process_time() - began_s, 1),
    }
    text = (
        f"Trained for {policy.steps:,} steps on {len(instances)} instances in {data['cpu_s']} CPU "
        f"seconds. {args.out} holds up to {slots.candidates} candidates and "
        f"{slots.targets} targets."
    )
    return Output(data, text)


def _parse_slots(text: str) -> "Slots":
    from kcov_ros.rl.episode import Slots

    try:
        slots = Slots(*map(int, text.split(",")))
        if min(slots) > 0:
            return slots
    except (TypeError, ValueError):
        pass
    raise BadInputError(f"--slots is {text!r}. Give two counts, such as 150,40.")


def _instances(
    args: argparse.Namespace, settings: TrainSettings, reading: ReadSettings, slots: "Slots | None"
) -> "list[Instance]":
    import numpy as np

    from kcov_ros.experiments.training_set import CONFIGURATIONS, configurations
    from kcov_ros.formats.instance import read_instance
    from kcov_ros.formats.site import read_site
    from kcov_ros.geo.local import LocalSite
    from kcov_ros.planning.problem import lattice_instance
    from kcov_ros.solvers.registry import require_cover

    def local(path: Path) -> "LocalSite":
        return LocalSite.of(read_site(path, settings=reading, warn=warn))

    lattice = settings.radius_m, settings.spacing_m, settings.k
    instances = [read_instance(path) for path in args.instance]
    instances += [lattice_instance(local(path).targets, *lattice) for path in args.include]
    for path, instance in zip(args.instance + args.include, instances, strict=True):
        if not instance.n_targets:
            raise BadInputError(f"{path} has no target to train on. For a site, lower --spacing.")
        require_cover(instance)
    if args.sites:
        rng = np.random.default_rng(settings.seed)
        instances += configurations(
            [*map(local, args.sites)], CONFIGURATIONS, settings.k, slots, rng
        )
    if not instances:
        raise BadInputError("There is nothing to train on. Give a site, --include or --instance.")
    return instances
