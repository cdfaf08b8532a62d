"""An unfinished run of another simulator: its beats are kept, but never joined by new ones."""

import json
import logging
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from ectopy.cluster.plan import Plan
from ectopy.cluster.store import Store, gather, read_record, run_folder
from ectopy.datasets.file import DIGESTS_KEY, SIMULATOR_KEY, other_simulator, simulator_version
from ectopy.errors import InputError
from ectopy.sim.sites import SINUS, subject_name
from ectopy.studies.study import checked_study

log = logging.getLogger(__name__)


def foreign_run(output: Path) -> dict[str, Any] | None:
    """The record of the unfinished run beside `output`, if another simulator began it."""
    with suppress(InputError):  # a newer format, which `Store.resume` reports
        record = read_record(run_folder(output))
        if record and other_simulator(json.dumps(record["config"])):
            return record
    return None


def salvage(output: Path) -> None:
    """Turn such a run's finished beats into a data set beside `output`, and empty its folder."""
    if not (record := foreign_run(output)) or not (plan := _plan(record["config"])):
        return
    store, config = Store(run_folder(output), plan, record["run"]), json.dumps(record["config"])
    todo = store.remaining()
    lacking = {(heart, site): "not simulated" for heart, sites in todo.items() for site in sites}
    ectopic = len(plan.names) * len(set(plan.sites) - {SINUS})
    kept = "It had finished no ectopic beat"
    if sum(site != SINUS for _, site in lacking) < ectopic:
        path = _unused(output, f"simulator-{simulator_version(config)}")
        gather(store, lacking, path, False, config)
        kept = f"Its finished beats are kept in {path}"
    log.warning(
        "%s was begun by %s. %s, and this run starts afresh",
        *(store.folder, other_simulator(config), kept),
    )
    store.clear()


def _plan(config: dict[str, Any]) -> Plan | None:
    """The run's hearts and sites. Its traits may no longer be valid, and are not needed."""
    keys = {k: v for k, v in config.items() if k not in (DIGESTS_KEY, SIMULATOR_KEY, "population")}
    try:
        study = checked_study(keys, {}, None)
    except InputError:
        return None
    return Plan(study, [subject_name(source, study) for source in study.sources], {})


def _unused(output: Path, tag: str) -> Path:
    tags = chain([tag], (f"{tag}-{number}" for number in count(2)))
    paths = (output.with_stem(f"{output.stem}-{one}") for one in tags)
    return next(path for path in paths if not path.exists())
