"""Which workers a run gets and how much memory, and what `generate --dry-run` prints of that."""

import logging
import math
import os
from contextlib import AbstractContextManager

from dask.system import CPU_COUNT
from distributed import Client
from distributed.system import MEMORY_LIMIT

from ectopy.cluster.jobs import job_script
from ectopy.cluster.plan import Estimate, check_memory, estimate_plan, make_plan, size
from ectopy.cluster.pools import local_workers, running_workers
from ectopy.cluster.progress import duration
from ectopy.cluster.queues import queue_workers
from ectopy.cluster.tasks import TaskConfig
from ectopy.errors import InputError
from ectopy.studies.cluster import ClusterSettings
from ectopy.studies.study import Study

log = logging.getLogger(__name__)

MOST_WORKERS_A_CORE = 16


def check_workers(workers: int | None, scheduler: str | Client | None) -> None:
    """Raise InputError for options that cannot be met."""
    cores = os.cpu_count() or 1
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both: a scheduler has its workers")
    if workers is not None and not 1 <= workers <= MOST_WORKERS_A_CORE * cores:
        raise InputError(
            f"--workers {workers}: give 1 to {MOST_WORKERS_A_CORE * cores}; more than this"
            f" machine's {cores} cores gain nothing"
        )
    if (
        isinstance(scheduler, str) and not scheduler.strip()
    ):  # dask would start a cluster of its own
        raise InputError("--scheduler is empty; give an address, as tcp://HOST:8786")


def choose_workers(
    study: Study,
    cost: Estimate,
    tasks: int,
    workers: int | None,
    scheduler: str | Client | None,
    dashboard: bool,
) -> AbstractContextManager:
    """A block in which there are workers for `tasks` at once; they start when it is entered."""
    if scheduler is not None:
        return running_workers(scheduler)
    if study.cluster and workers is None:
        return queue_workers(study.cluster, job_memory(study.cluster, cost), dashboard)
    check_memory(cost.worker_bytes)
    return local_workers(min(local_count(cost, workers), tasks), dashboard)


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


def estimate(study: Study) -> Estimate:
    """Check a study and its heart files, and say what it will cost. Nothing is simulated.

    Args:
        study: The hearts, sites and settings.
    """
    plan = make_plan(study)
    plan.check_hearts()
    return estimate_plan(plan)


def preview(study: Study, workers: int | None = None, scheduler: str | None = None) -> str:
    """The estimate in words, with the job script if a queue system would be used."""
    check_workers(workers, scheduler)
    plan = make_plan(study)
    plan.check_hearts()
    cost = estimate_plan(plan)
    config, sites = TaskConfig(study.settings), plan.sites
    shares, built_apart = len(config.shares(sites)), not config.in_one_task(sites)
    tasks = cost.hearts * (built_apart + shares)
    cluster = study.cluster if workers is None and scheduler is None else None
    hours = f"{cost.core_hours:.2g}" if cost.core_hours < 10 else f"{cost.core_hours:,.0f}"
    lines = {
        "Study": f"{study.solver} at {study.resolution_mm:g} mm, seed {study.seed}",
        "Tasks": f"{tasks:,} ({cost.hearts:,} hearts, {cost.beats:,} beats)",
        "Rows": f"{cost.rows:,}",
        "Core-hours": hours,
        "Memory a worker": size(cost.worker_bytes),
        "File size": size(cost.file_bytes),
    }
    if scheduler is None:
        count = cluster.jobs * cluster.cores if cluster else local_count(cost, workers)
        count = min(count, cost.hearts * shares)
        longest = len(config.shares(sites)[0])
        seconds = max(3600 * cost.core_hours / count, cost.build_s + longest * cost.beat_s)
        lines["Disk while running"] = size(cost.beats * cost.beat_bytes + cost.file_bytes)
        lines["Time"] = f"{duration(seconds)} on {count:,} worker{'s' * (count > 1)}"
    text = "\n".join(f"{name + ':':<20}{value}" for name, value in lines.items())
    if cluster:
        script = job_script(cluster, job_memory(cluster, cost))
        text += f"\n\nEach of up to {cluster.jobs} jobs runs:\n\n{script}"
    return text
