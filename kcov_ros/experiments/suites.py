"""Runs benchmark suites by name, and caches each result in the output folder."""

import hashlib
import importlib
import importlib.util
import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from kcov_ros import __version__
from kcov_ros.experiments.tables import ResultTable
from kcov_ros.experiments.trials import Bench, cpu_s
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.quantum.backends.registry import one_backend

Result = dict[str, Any]

_FORMAT = 1
_APPENDIX = ("convergence", "noise", "sensitivity")
_PPO_SETTINGS = ("seed", "ppo_steps", "k", "spacing_m", "range_m", "altitude_m", "margin_m")
_LEGEND = (
    "The paper's figure follows ours in [brackets]. `uniform` flips coins in place of a circuit, "
    "as the control. Times are CPU seconds."
)


def can_train() -> bool:
    return importlib.util.find_spec("sb3_contrib") is not None


def run_suites(names: Sequence[str], bench: Bench, fresh: bool) -> dict[str, Result]:
    with one_backend():
        return {name: _cached(name, bench, fresh) for name in names}


def write_report(names: Sequence[str], bench: Bench) -> None:
    """Write report.md from those suites that have an up-to-date result in the output folder."""
    kept = {name: result for name in names if (result := _kept(name, bench))}
    heading = "# kcov bench" + " (quick: too few runs to compare)" * bench.quick
    write_atomically(bench.out / "report.md", f"{heading}\n\n{markdown(kept, bench)}\n")


def markdown(results: dict[str, Result], bench: Bench | None = None) -> str:
    """The results as Markdown. With `bench`, the pictures in its folder are linked too."""
    parts = [_LEGEND]
    for name, result in results.items():
        parts += [ResultTable(**table).markdown() for table in result["tables"]]
        if bench and (bench.out / f"{name}.png").exists():
            parts.append(f"![{name}]({name}.png)")
    return "\n\n".join(parts)


def _cached(name: str, bench: Bench, fresh: bool) -> Result:
    if not fresh and (kept := _kept(name, bench)):
        return kept | {"cached": True}
    if name == "campus" and can_train():
        _cached("ppo", bench, fresh=False)
    bench.monitor.report(stage=name, evaluations=0, detail="")
    began_s = cpu_s()
    result: Result = {"format": _FORMAT, "inputs": _digest(name, bench)} | _run(name, bench)
    result["cpu_s"] = round(cpu_s() - began_s, 1)
    for table in result["tables"]:
        write_atomically(bench.out / f"{table['name']}.csv", ResultTable(**table).csv())
    write_atomically(bench.out / f"{name}.result.json", json.dumps(result, indent=1))
    return result | {"cached": False}


def _run(name: str, bench: Bench) -> Result:
    module_name = "appendix" if name in _APPENDIX else name
    module = importlib.import_module(f"kcov_ros.experiments.{module_name}")
    if name == "localization":
        return module.run(bench.out, bench.quick, bench.data, bench.monitor, bench.logs)
    if name == "campus":
        tables = module.run(bench, with_ppo=can_train())
    else:
        tables = getattr(module, name if name in _APPENDIX else "run")(bench)
    return {"tables": [*map(asdict, tables)]}


def _kept(name: str, bench: Bench) -> Result | None:
    """A suite's cached result, or None if it is missing, damaged or from other inputs."""
    try:
        result = json.loads((bench.out / f"{name}.result.json").read_text("utf-8"))
        is_current = result["inputs"] == _digest(name, bench)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if name == "ppo" and len([*bench.out.glob("ppo_*-domain.npz")]) < 2:
        return None
    return result if is_current else None


def _digest(name: str, bench: Bench) -> str:
    """A hash of a suite's inputs. For ppo, which is slow, only those that training reads."""
    settings = bench.settings.as_dict()
    sites = [bench.site, *bench.training_sites]
    inputs: list[Any] = [__version__, bench.quick]
    inputs += [region.shape_lonlat.wkb for site in sites for region in site.targets]
    if name == "ppo":
        inputs += [settings[key] for key in _PPO_SETTINGS]
    else:
        inputs += [settings, bench.runs, bench.device, bench.data, bench.site.start, can_train()]
        inputs += [region.shape_lonlat.wkb for region in bench.site.area + bench.site.no_fly]
        inputs += [bench.site_is_own, bench.site_name]
        if name == "localization":
            inputs += bench.logs
        if own := bench.instance:
            inputs += [a.tobytes() for a in (own.covers.indptr, own.covers.indices, own.demand)]
            inputs.append(own.n_candidates)
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]
