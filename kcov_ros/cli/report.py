"""`kcov report`: a plan or a run as one map page."""

import argparse
from pathlib import Path

from kcov_ros.cli.flags import add_basemap_flag, add_grid_flag
from kcov_ros.cli.output import Output, warn

EXAMPLES = """
kcov report plan.geojson                  # writes plan.html
kcov report run                           # writes run/report.html
kcov report run --plot run.png --grid mgrs
kcov report run --basemap                 # OpenStreetMap behind the layers, when online
kcov report run --basemap 'tiles/{z}/{x}/{y}.png'
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="PLAN", help="a plan file, or a run's folder")
    parser.add_argument("-o", "--output", type=Path, metavar="HTML", help="default: beside PLAN")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="also draw the map as a picture")
    add_basemap_flag(parser)
    add_grid_flag(parser)


def run(args: argparse.Namespace) -> Output:
    from kcov_ros.formats.atomic import refuse_overwriting, write_atomically
    from kcov_ros.report.page import page_html
    from kcov_ros.report.run import plan_path, read_run

    source = args.source
    out = args.output or (source if source.is_dir() else source.with_suffix(".html"))
    out = out / "report.html" if out.is_dir() else out
    for path in filter(None, (out, args.plot)):
        refuse_overwriting(plan_path(source), path)
    shown = read_run(source, warn)
    html = page_html(shown, args.basemap, args.grid)
    if args.plot:
        from kcov_ros.report.picture import write_picture

        write_picture(shown, args.plot)
    write_atomically(out, html)
    text = "\n".join(f"Wrote {path}" for path in (out, args.plot) if path)
    return Output({"report": str(out), "plot": args.plot and str(args.plot)}, text)
