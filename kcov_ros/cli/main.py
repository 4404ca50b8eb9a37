"""Parse the command line, run one command, and turn its end into output and an exit status."""

import argparse
import atexit
import gc
import importlib
import io
import json
import os
import re
import sys
from collections.abc import Sequence

from kcov_ros import __version__
from kcov_ros.errors import KcovError
from kcov_ros.missing_packages import naming_missing_packages

# Each is a module here with `EXAMPLES`, `add_arguments(parser)` and `run(args) -> Output`.
# Only the chosen one is imported, which keeps start-up short.
_COMMANDS = {
    "inspect": "show what is read from an area file",
    "plan": "plan a search; needs no ROS",
    "sim": "plan and fly a search with a simulated vehicle",
    "send": "plan, start and steer a mission from a ground station",
    "station": "plan, start and steer a mission on a live map",
    "localize": "locate emitters from measurements",
    "export": "write a plan for QGroundControl, Google Earth and others",
    "report": "draw a plan or a run as a map page",
    "solve": "solve a bare coverage instance",
    "resources": "size an instance's QUBO and circuit",
    "train": "train a policy for the ppo solver",
    "bench": "run the paper's experiments and the localisation benchmarks",
}
_EXAMPLES = """\
kcov inspect buildings.kml
kcov plan buildings.kml -o plan.geojson
kcov sim buildings.kml -o run
kcov plan --help"""
_INTERRUPTED = 130
_OBJECTS_PER_COLLECTION = 200_000


def _epilog(examples: str) -> str:
    return "examples:\n" + "\n".join(f"  {line}" for line in examples.strip().splitlines())


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        prog="kcov",
        description="Find phones with a drone: plan the hovers, fly them, locate what was heard.",
        epilog=_epilog(_EXAMPLES),
        formatter_class=formatter,
    )
    parser.add_argument("--version", action="version", version=f"kcov_ros {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=purpose, formatter_class=formatter, allow_abbrev=False
        )
        if name == chosen:
            module = importlib.import_module(f"kcov_ros.cli.{name}")
            command.epilog = _epilog(module.EXAMPLES)
            command.add_argument("--json", action="store_true", help="print one JSON object")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _with_southern_positions_attached(words: Sequence[str]) -> list[str]:
    """Join `--start -33.9,151.2` into one word, or argparse would take it for two options."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\d[\d.]*[,;°/:]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _fail(message: str, code: int, as_json: bool) -> int:
    print(f"kcov: error: {message}", file=sys.stderr)
    if as_json:
        print(json.dumps({"error": message, "error_code": code}))
    return code


def _spare_the_collector() -> None:
    """By default it walks all that the libraries loaded, again and again: a second in every run."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # the process is ours
        _spare_the_collector()
    if isinstance(sys.stdout, io.TextIOWrapper):  # an ASCII locale must not fail on "m²"
        sys.stdout.reconfigure(errors="backslashreplace")
    words = _with_southern_positions_attached(sys.argv[1:] if argv is None else argv)
    as_json = "--json" in words  # until they are parsed
    try:
        with naming_missing_packages():
            args = _parser(words[0] if words else None).parse_args(words)
            as_json = args.json
            output = args.run(args)
        print(json.dumps(output.data, allow_nan=False) if args.json else output.text, flush=True)
    except KcovError as error:
        return _fail(str(error), error.code, as_json)
    except KeyboardInterrupt:
        return _fail("Interrupted.", _INTERRUPTED, as_json)
    except BrokenPipeError:  # such as `| head`; keep Python's flush at exit quiet too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return KcovError.code
    except OSError as error:
        return _fail(str(error), KcovError.code, as_json)
    return int(output.exit_code)
