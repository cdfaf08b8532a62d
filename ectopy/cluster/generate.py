"""A study to a data set file, in a run that can be stopped and taken up again."""

import json
import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from ectopy.cluster.dispatch import Dispatcher
from ectopy.cluster.legacy import foreign_run, salvage
from ectopy.cluster.plan import Plan, check_space, estimate_plan, make_plan
from ectopy.cluster.progress import Progress
from ectopy.cluster.resources import check_workers, choose_workers
from ectopy.cluster.store import Failures, Store, gather, locked, run_folder
from ectopy.cluster.tasks import Order
from ectopy.datasets.file import count_rows, other_simulator, read_dataset
from ectopy.errors import EctopyError, InputError, OutputError, SimulationError
from ectopy.files import PathLike, check_output, stopping_cleanly
from ectopy.sim.sites import SINUS
from ectopy.studies.study import Study

log = logging.getLogger(__name__)


def generate(
    study: Study,
    output: PathLike,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Path:
    """Simulate a study, and write its data set to `output`.

    It runs on `workers` local processes, or on the dask scheduler at the address `scheduler`;
    with neither, as `study.cluster` says, or else on all local cores. Workers are spawned, so a
    script calls this under `if __name__ == "__main__":`.

    Calling it again resumes an unfinished run, and does nothing after a finished one. `force`
    allows it to replace another study's output. If beats fail, the rest is written, marked as
    incomplete, and SimulationError is raised. An earlier simulator's unfinished run is not resumed:
    its beats become a data set beside `output`.
    """
    inputs = [path for heart in study.heart_files for path in heart.files()]
    output = check_output(output, force=True, inputs=inputs)
    check_workers(workers, scheduler)
    plan = make_plan(study)
    cost = estimate_plan(plan)
    if _state(output, plan, force) == "finished" and not run_folder(output).exists():
        return _already_finished(output)
    with stopping_cleanly(), locked(output) as folder:
        store = Store(folder, plan)
        state = _state(output, plan, force)  # another run may have ended meanwhile
        salvage(output)
        if state == "finished":
            store.discard_own()
            return _already_finished(output)
        if not store.resume(force):
            plan.check_hearts()
            store.begin()
        todo = store.remaining()
        left = sum(map(len, todo.values()))
        check_space(folder.parent, left * cost.piece_bytes + cost.file_bytes)
        with _saying_what_is_kept(store):
            failures: Failures = {}
            if todo:
                order = Order(study.settings)
                tasks = sum(len(order.shares(sites)) for sites in todo.values())
                pool = choose_workers(study, cost, tasks, workers, scheduler)
                failures = _simulate(store, order, todo, pool)
            _finish(store, failures, output, force or state == "incomplete")
    return output


def _already_finished(output: Path) -> Path:
    log.info("%s already holds this study; delete it to make it again", output)
    return output


def _state(output: Path, plan: Plan, force: bool) -> str:
    """This study's output is "finished" or "incomplete"; one that may be written is "free"."""
    if not output.exists():
        return "free"
    try:
        held, rows = read_dataset(output, slice(0)), count_rows(output)
    except InputError:
        check_output(output, force)
        return "free"
    if (other := other_simulator(held.config)) and not force:
        run = foreign_run(output)
        if held.missing and run and run["config"] == json.loads(held.config):
            return "incomplete"  # all its beats are in that run, and will be kept
        raise OutputError(
            f"{output}: was made by {other}; choose another output, or pass --force to overwrite it"
        )
    changes = plan.changes_from(held.config)
    if changes == [] and held.missing:
        return "incomplete"
    if changes == [] and rows == plan.rows:
        return "finished"
    if changes and not force:
        raise OutputError(
            f"{output}: holds another study ({'; '.join(changes[:3])});"
            " pass --force to overwrite it"
        )
    check_output(output, force)
    return "free"


def _simulate(
    store: Store, order: Order, todo: dict[int, tuple[str, ...]], pool: AbstractContextManager
) -> Failures:
    plan = store.plan
    done = plan.beats - sum(map(len, todo.values()))
    if done:
        log.info("Resuming: %s of %s beats are saved", f"{done:,}", f"{plan.beats:,}")
    else:
        log.info("Simulating %s beats, %d a heart", f"{plan.beats:,}", len(plan.sites))
    with pool as workers, Progress(plan.beats, done) as progress:
        dispatcher = Dispatcher(workers, store, order, todo, progress)
        dispatcher.run()
    return dispatcher.failures


def _finish(store: Store, failures: Failures, output: Path, force: bool) -> None:
    plan = store.plan
    if not failures:
        gather(store, failures, output, force)
        store.clear()
        log.info("Wrote %s ECGs to %s", f"{plan.rows:,}", output)
        return
    (heart, site), cause = min(failures.items())
    example = f"{plan.names[heart]}, site {site}: {cause}"
    if sum(site != SINUS for _, site in failures) * plan.study.placements == plan.rows:
        raise SimulationError(f"every ectopic beat failed, so nothing was written. {example}")
    gather(store, failures, output, force)
    raise SimulationError(
        f"{output} is incomplete: {len(failures):,} of {plan.beats:,} beats failed, and it lists"
        f" them as missing. {example}"
    )


@contextmanager
def _saying_what_is_kept(store: Store) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, EctopyError):
        if saved := store.count_beats():
            log.warning(
                "%s of %s beats are saved in %s; the same command does the rest",
                *(f"{saved:,}", f"{store.plan.beats:,}", store.folder),
            )
        raise
