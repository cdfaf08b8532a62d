"""What `generate --dry-run` prints."""

from ectopy.cluster.planning.estimate import Estimate, estimate_plan, size
from ectopy.cluster.planning.plan import make_plan
from ectopy.cluster.planning.resources import check_workers, job_memory, local_count
from ectopy.cluster.running.progress import duration
from ectopy.cluster.running.tasks import Order
from ectopy.cluster.workers.jobs import job_script
from ectopy.studies.study import Study


def estimate(study: Study) -> Estimate:
    """Check a study and its heart files, and say what it will cost. Nothing is simulated."""
    plan = make_plan(study)
    plan.check_hearts()
    return estimate_plan(plan)


def preview(study: Study, workers: int | None = None, scheduler: str | None = None) -> str:
    """The estimate in words, with the job script if a queue system would be used."""
    check_workers(workers, scheduler)
    plan = make_plan(study)
    plan.check_hearts()
    cost = estimate_plan(plan)
    order, sites = Order(study.settings), plan.sites
    shares, stored = len(order.shares(sites)), not order.in_one_task(sites)
    tasks = cost.hearts * (stored + shares)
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
        longest = len(order.shares(sites)[0])
        seconds = max(3600 * cost.core_hours / count, cost.build_s + longest * cost.beat_s)
        held = min(cost.hearts, count + count // 4 + 1) * cost.subject_bytes * stored
        pieces = cost.beats * cost.piece_bytes
        lines["Disk while running"] = size(pieces + max(cost.file_bytes, held))
        lines["Time"] = f"{duration(seconds)} on {count:,} worker{'s' * (count > 1)}"
    text = "\n".join(f"{name + ':':<20}{value}" for name, value in lines.items())
    if cluster:
        script = job_script(cluster, job_memory(cluster, cost))
        text += f"\n\nEach of up to {cluster.jobs} jobs runs:\n\n{script}"
    return text
