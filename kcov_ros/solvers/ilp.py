"""The integer linear program, solved by HiGHS. It proves the optimum if it has the time."""

from contextlib import closing

from kcov_ros.coverage.bounds import TIME_SHARE, lower_bound
from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.progress import Monitor
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers import _highs_worker
from kcov_ros.solvers._highs import HighsProcess, News, problem
from kcov_ros.solvers._record import Record
from kcov_ros.solvers.contract import Solution
from kcov_ros.solvers.greedy import first_cover

_SMALL_ENTRIES = 1000  # HiGHS polls often enough on these, and a process would take longer
_POLL_S = 0.02


def solve(
    instance: Instance, settings: SolverSettings, monitor: Monitor, start: Indices | None
) -> Solution:
    record = Record(monitor)
    record.offer(first_cover(instance, start))
    record.prove(lower_bound(instance, monitor.within(TIME_SHARE * monitor.remaining_s())))
    if record.should_stop(0):
        return record.solution(nodes=0)
    task = problem(instance, record.best, random_seed=settings.seed)
    latest = News(False, None, 0, 0)

    def hear(event: _highs_worker.Event) -> None:
        nonlocal latest
        latest = News(*event)
        record.prove(latest.bound)
        if latest.cover is not None and instance.is_cover(latest.cover):
            record.offer(latest.cover)

    if instance.covers.nnz <= _SMALL_ENTRIES:
        _highs_worker.run(task, hear, lambda: monitor.is_cancelled() or not monitor.remaining_s())
    else:
        with closing(HighsProcess()) as highs:
            highs.submit(task)
            while not latest.finished and not record.should_stop(latest.nodes):
                for news in highs.news(_POLL_S):
                    hear(news)
    monitor.raise_if_cancelled()
    return record.solution(nodes=latest.nodes)
