"""Models of patients' hearts, kept by the content of their files so that each is learnt once."""

import hashlib
import json
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from ectopy import __version__
from ectopy.errors import EctopyError
from ectopy.ml.archive import read_archive, write_archive
from ectopy.ml.model import SHIPPED, Model, model_content, model_from
from ectopy.sim.settings import HeartSource

log = logging.getLogger(__name__)

MOST_MODELS = 50  # of under 1 MB each; those used longest ago go first


def cache_folder() -> Path:
    """On Linux, ~/.cache/ectopy/hearts."""
    return platformdirs.user_cache_path("ectopy") / "hearts"


def cache_key(source: HeartSource, effort: object) -> str:
    """A digest of all that a heart's model follows from. It ignores where the files are."""
    digest = hashlib.sha256(SHIPPED.read_bytes() + f"{__version__} {effort}".encode())
    if isinstance(source, int):
        digest.update(str(source).encode())
        return digest.hexdigest()
    given = source.paths()
    keys = source.model_dump(mode="json", exclude={*given, "name"})
    digest.update(json.dumps([keys, list(given)], sort_keys=True).encode())
    for file in source.files():
        # In a folder, a file's name tells which part of the heart it holds.
        digest.update(file.suffix.encode() if file in given.values() else bytes(Path(file.name)))
        with file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def recall(key: str) -> tuple[Model, dict[str, Any]] | None:
    """The model and the facts that were kept under `key`; None if there are none, or damaged."""
    path = cache_folder() / f"{key}.ectopy"
    try:
        header, parts = read_archive(path)
        found = model_from(path, header, parts), header["heart"]
    except (EctopyError, OSError, KeyError):
        return None
    with suppress(OSError):
        path.touch()
    return found


def remember(key: str, model: Model, facts: dict[str, Any]) -> None:
    """Keep a model where only its user can read it, since it holds a patient's anatomy."""
    folder, (header, parts) = cache_folder(), model_content(model)
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        folder.chmod(0o700)
        write_archive(folder / f"{key}.ectopy", header | {"heart": facts}, parts, force=True)
        kept = sorted(folder.glob("*.ectopy"), key=lambda path: path.stat().st_mtime)
        for path in kept[:-MOST_MODELS]:
            path.unlink(missing_ok=True)
    except (EctopyError, OSError) as error:
        log.warning("this heart will be simulated again next time, as it cannot be kept: %s", error)
