"""A study checked against its files: its subjects, its beats and what makes it this study."""

import json
import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ectopy.cluster.running.tasks import load_simulator
from ectopy.ecg.datasets.made_by import DIGESTS_KEY, SIMULATOR_KEY, SIMULATOR_VERSION
from ectopy.errors import InputError
from ectopy.meshes.importing.heart_file import HeartFile
from ectopy.sim.names import SINUS, check_sites, subject_name
from ectopy.studies.content import read_content
from ectopy.studies.study import Study, checked_study

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """Hearts are known by their place in `study.sources`."""

    study: Study
    names: list[str]  # of the subjects
    digests: dict[str, str]  # subject -> SHA-256 of its files

    @property
    def sites(self) -> tuple[str, ...]:
        """The beats of each heart, the sinus beat among them."""
        return (*self.study.all_sites, SINUS) if self.study.sinus else self.study.all_sites

    @property
    def beats(self) -> int:
        """How many beats there are to simulate."""
        return len(self.names) * len(self.sites)

    @property
    def rows(self) -> int:
        """How many rows the data set will have."""
        return len(self.names) * len(self.study.all_sites) * self.study.placements

    @property
    def config(self) -> str:
        """JSON that holds all that is needed to make the data set again."""
        keys = self.study.model_dump(mode="json", exclude={"cluster"})
        for file, heart in zip(keys["heart_files"], self.study.heart_files, strict=True):
            file |= {key: str(path.absolute()) for key, path in heart.paths().items()}
        return json.dumps(keys | {DIGESTS_KEY: self.digests, SIMULATOR_KEY: SIMULATOR_VERSION})

    def changes_from(self, config: str) -> list[str] | None:
        """What would give other beats than `config` gave; None if that is not a study's."""
        try:
            old = _identity(config)
        except (InputError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return None
        return list(_differences(old, _identity(self.config), ""))

    def files(self, heart: HeartFile) -> dict[str, bytes]:
        """The content of a heart's files by name, which is still what the run began with."""
        files, digest = read_content(heart)
        if digest != self.digests[subject_name(heart, self.study)]:
            raise InputError(f"{heart.path}: the file has changed since this run began")
        return files

    def check_hearts(self) -> None:
        """Raise InputError for a file that holds no usable heart, torso or electrodes."""
        for file in self.study.heart_files:
            log.info("Checking %s", file.path.name)
            load_simulator().check(file, self.study.settings)


def make_plan(study: Study) -> Plan:
    """Check the study's sites and subject names, and hash its files."""
    if SINUS in study.sites:
        raise InputError(
            f"{SINUS!r} is not a site; each heart has a sinus beat unless sinus = false"
        )
    check_sites(study.sites, study)
    digests = {subject_name(file, study): read_content(file)[1] for file in study.heart_files}
    names = [subject_name(source, study) for source in study.sources]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{count} hearts are named {name!r}; rename the files, or give each a name under"
            " [[heart_files]] in a study file"
        )
    return Plan(study, names, digests)


def _identity(config: str) -> dict[str, Any]:
    """Validated anew, so that a key added since the config was written has its default."""
    keys = json.loads(config)
    digests, simulator = keys.pop(DIGESTS_KEY), keys.pop(SIMULATOR_KEY, 1)
    study = checked_study(keys, {}, None)
    identity = study.model_dump(mode="json", exclude={"preset", "format_version", "cluster"})
    for file, heart in zip(identity["heart_files"], study.heart_files, strict=True):
        file |= {key: path.absolute().name for key, path in heart.paths().items()}
    return identity | {"the content of heart": digests, "the simulator": simulator}


def _differences(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key} {name}".strip())
    elif old != new:
        change = f"{key} was {json.dumps(old)} and is now {json.dumps(new)}"
        yield change if len(change) < 100 else f"{key} changed"
