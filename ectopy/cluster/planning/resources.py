"""Which workers a run gets, and how much memory."""

import logging
import math
import os
from contextlib import AbstractContextManager

from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT

from ectopy.cluster.planning.estimate import Estimate, size
from ectopy.cluster.planning.room import check_memory
from ectopy.cluster.running.progress import duration
from ectopy.cluster.workers.jobs import queue_workers
from ectopy.cluster.workers.pools import local_workers, running_workers
from ectopy.errors import InputError
from ectopy.studies.cluster_table import ClusterSettings
from ectopy.studies.study import Study

log = logging.getLogger(__name__)

MOST_WORKERS_A_CORE = 16


def check_workers(workers: int | None, scheduler: str | None) -> None:
    """Raise InputError for options that cannot be met."""
    cores = os.cpu_count() or 1
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both: a scheduler has its workers")
    if workers is not None and not 1 <= workers <= MOST_WORKERS_A_CORE * cores:
        raise InputError(
            f"--workers {workers}: give 1 to {MOST_WORKERS_A_CORE * cores}; more than this"
            f" machine's {cores} cores gain nothing"
        )
    if scheduler is not None and not scheduler.strip():  # dask would start a cluster of its own
        raise InputError("--scheduler is empty; give an address, as tcp://HOST:8786")


def choose_workers(
    study: Study, cost: Estimate, tasks: int, workers: int | None, scheduler: str | None
) -> AbstractContextManager:
    """A block in which there are workers for `tasks` at once; they start when it is entered."""
    if scheduler is not None:
        return running_workers(scheduler)
    if study.cluster and workers is None:
        return queue_workers(study.cluster, job_memory(study.cluster, cost))
    check_memory(cost.worker_bytes)
    return local_workers(min(local_count(cost, workers), tasks))


def local_count(cost: Estimate, asked: int | None) -> int:
    """The workers asked for, or one a core as far as the memory goes."""
    # Both limits heed affinity and cgroups.
    count = asked or max(1, min(CPU_COUNT, MEMORY_LIMIT // cost.worker_bytes))
    if min(count, cost.beats) * cost.worker_bytes > MEMORY_LIMIT:
        log.warning(
            "a worker needs about %s, and there is %s for %d",
            *(size(cost.worker_bytes), size(MEMORY_LIMIT), count),
        )
    return count


def job_memory(cluster: ClusterSettings, cost: Estimate) -> int:
    """The bytes to ask for a job: as given, or twice the estimate. Warns of too small a job."""
    if cost.build_s + cost.beat_s > cluster.lifetime_s / 2:
        log.warning(
            "a heart and one beat take about %s; raise walltime under [cluster]",
            duration(cost.build_s + cost.beat_s),
        )
    needed = cluster.cores * cost.worker_bytes
    if 0 < cluster.memory_bytes < needed:
        log.warning("a job needs about %s; raise memory under [cluster]", size(needed))
    return cluster.memory_bytes or math.ceil(2 * needed / 2**30) * 2**30
