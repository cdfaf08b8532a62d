"""A study to a data set file, in a run that can be stopped and taken up again."""

import json
import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from itertools import chain, count
from pathlib import Path

from distributed import Client

from ectopy import __version__
from ectopy.cluster.dispatch import Dispatcher
from ectopy.cluster.plan import Plan, check_space, estimate_plan, make_plan
from ectopy.cluster.progress import Progress
from ectopy.cluster.resources import check_workers, choose_workers
from ectopy.cluster.store import Failures, Store, clear, count_beats, run_folder
from ectopy.cluster.tasks import Sites, TaskConfig
from ectopy.datasets.file import read_batches, read_columns, read_dataset
from ectopy.datasets.provenance import other_simulator, simulator_version
from ectopy.errors import EctopyError, InputError, OutputError, SimulationError
from ectopy.files import PathLike, check_output, locked, stopping_cleanly
from ectopy.sim.sites import SINUS
from ectopy.studies.study import Study

log = logging.getLogger(__name__)


def generate(
    study: Study,
    output: PathLike,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    force: bool = False,
    dashboard: bool = False,
) -> Path:
    """Simulate a study, and write its data set.

    Calling it again resumes an unfinished run, and does nothing after a finished one. If only the
    number of hearts has grown, the new hearts are added. Workers are spawned, so a script calls
    this under `if __name__ == "__main__":`.

    Args:
        study: The hearts, sites and settings.
        output: The HDF5 file to write.
        workers: How many local processes to run on. With neither this nor `scheduler`, the run
            goes as `study.cluster` says, or else on all local cores.
        scheduler: The address of a running dask scheduler, or a client of one. It is left running.
        force: Whether to replace the output or the unfinished run of another study.
        dashboard: Whether a scheduler that this starts serves dask's dashboard, on loopback.

    Returns:
        The path of the output.

    Raises:
        SimulationError: Some beats failed. The rest are written, and marked as incomplete.
    """
    inputs = [path for heart in study.heart_files for path in heart.files()]
    output = check_output(output, force=True, inputs=inputs)
    check_workers(workers, scheduler)
    plan = make_plan(study)
    cost = estimate_plan(plan)
    with stopping_cleanly(), _own_folder(output) as folder:
        _set_aside_other_simulator(folder, output)
        held = _rows_held(output, plan, force)
        if held == plan.rows and not read_dataset(output, slice(0)).missing:
            with suppress(InputError):  # a run that was killed just after it wrote the output
                _resumed(folder, plan)
                clear(folder)
            log.info("%s already holds this study; delete it to make it again", output)
            return output
        store = _store(folder, plan, force)
        todo = store.remaining(output if held else None)
        check_space(folder, sum(map(len, todo.values())) * cost.beat_bytes + cost.file_bytes)
        with _saying_what_is_kept(folder, plan):
            failures: Failures = {}
            if todo:
                config = TaskConfig(study.settings)
                tasks = sum(len(config.shares(sites)) for sites in todo.values())
                pool = choose_workers(study, cost, tasks, workers, scheduler, dashboard)
                failures = _simulate(plan, store, config, todo, pool)
            _finish(plan, store, failures, output, force or bool(held))
    return output


@contextmanager
def _own_folder(output: Path) -> Iterator[Path]:
    """The run's folder, for this process alone. It stays only while it holds beats."""
    folder = run_folder(output)
    with locked(folder, "lock", disposable=True):
        try:
            yield folder
        finally:
            if not count_beats(folder):
                clear(folder)


def _set_aside_other_simulator(folder: Path, output: Path) -> None:
    """Turn the beats of another simulator's run into a data set beside `output`, and clear it."""
    try:
        store = Store.opened(folder)
    except InputError:  # a later format, which `_store` reports
        return
    if not store or not (other := other_simulator(config := json.dumps(store.config))):
        return
    incomplete = None  # this run's own output, which the new file takes the place of
    with suppress(InputError):
        held = read_dataset(output, slice(0))
        incomplete = output if held.missing and json.loads(held.config) == store.config else None
    todo = store.remaining(incomplete)
    lacking = {(name, site): "not simulated" for name, sites in todo.items() for site in sites}
    kept = "It had finished no ectopic beat"
    if _any_ectopic(store, lacking):
        path = _unused(output, f"simulator-{simulator_version(config)}")
        store.gather(store.subjects, lacking, path, force=False)
        kept = f"Its finished beats are kept in {path}"
    log.warning("%s was begun by %s. %s, and that run is closed", folder, other, kept)
    if incomplete:
        incomplete.unlink()
    clear(folder)


def _unused(output: Path, tag: str) -> Path:
    tags = chain([tag], (f"{tag}-{number}" for number in count(2)))
    paths = (output.with_stem(f"{output.stem}-{one}") for one in tags)
    return next(path for path in paths if not path.exists())


def _any_ectopic(store: Store, failures: Failures) -> bool:
    ectopic = len(store.subjects) * len(set(store.sites) - {SINUS})
    return sum(site != SINUS for _, site in failures) < ectopic


def _rows_held(output: Path, plan: Plan, force: bool) -> int:
    """How many of the plan's rows the output holds. Without `force` it may hold nothing else."""
    if not output.exists():
        return 0
    try:
        config = read_dataset(output, slice(0)).config
        if other := other_simulator(config):
            raise InputError(f"{output}: was made by {other}")
        if changes := plan.changes_from(config):
            raise InputError(f"{output}: holds another study ({'; '.join(changes[:3])})")
        if not plan.lays_out(read_columns(output)):
            raise InputError(f"{output}: its rows have been picked or reordered")
        return sum(map(len, read_batches(output)))  # all is read, to find damage
    except InputError as error:
        if force:
            return 0
        raise OutputError(
            f"{error}; choose another output, or pass --force to overwrite it"
        ) from error


def _store(folder: Path, plan: Plan, force: bool) -> Store:
    """The run in the folder, or a new one if there is none or `force` gives it up."""
    try:
        store = _resumed(folder, plan) if count_beats(folder) else None
    except InputError:
        if not force:
            raise
        store = None
    if store is None:
        plan.check_hearts()
        clear(folder)
        store = Store(folder, json.loads(plan.config), plan.names, list(plan.sites))
    elif store.ectopy_version != __version__:
        log.info("ectopy %s began this run, with the same simulator", store.ectopy_version)
    store.write_record()
    return store


def _resumed(folder: Path, plan: Plan) -> Store:
    """The run in the folder, with any hearts that the plan has gained."""
    advice = "pass --force to discard it, or choose another output"
    if not (store := Store.opened(folder)):
        raise InputError(f"{folder}: its run.json is missing or damaged; {advice}")
    if changes := plan.changes_from(json.dumps(store.config)):
        raise InputError(
            f"{folder}: holds an unfinished run of another study"
            f" ({'; '.join(changes[:3])}); {advice}"
        )
    subjects = list(dict.fromkeys(store.subjects + plan.names))
    return replace(store, config=json.loads(plan.config), subjects=subjects)


def _simulate(
    plan: Plan,
    store: Store,
    config: TaskConfig,
    todo: dict[str, Sites],
    pool: AbstractContextManager,
) -> Failures:
    done = plan.beats - sum(map(len, todo.values()))
    if done:
        log.info("Resuming: %s of %s beats are done", f"{done:,}", f"{plan.beats:,}")
    else:
        log.info("Simulating %s beats, %d a heart", f"{plan.beats:,}", len(plan.sites))
    with pool as workers, Progress(plan.beats, done) as progress:
        dispatcher = Dispatcher(workers, plan, store, config, todo, progress)
        dispatcher.run()
    return dispatcher.failures


def _finish(plan: Plan, store: Store, failures: Failures, output: Path, force: bool) -> None:
    if not failures:
        store.gather(plan.names, failures, output, force)
        clear(store.folder)
        log.info("Wrote %s ECGs to %s", f"{plan.rows:,}", output)
        return
    (subject, site), cause = min(failures.items())
    example = f"{subject}, site {site}: {cause}"
    if not _any_ectopic(store, failures):
        raise SimulationError(f"every ectopic beat failed, so nothing was written. {example}")
    store.gather(plan.names, failures, output, force)
    raise SimulationError(
        f"{output} is incomplete: {len(failures):,} of {plan.beats:,} beats failed, and it lists"
        f" them as missing. {example}"
    )


@contextmanager
def _saying_what_is_kept(folder: Path, plan: Plan) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, EctopyError):
        if saved := count_beats(folder):
            log.warning(
                "%s of %s beats are saved in %s; the same command does the rest",
                *(f"{saved:,}", f"{plan.beats:,}", folder),
            )
        raise
