"""Which simulator made a data set, as its `config` records."""

import json
from typing import Any

from ectopy.legacy import chosen_keys

SIMULATOR_VERSION = 3  # rises when the same study comes to give beats of another kind

# What `generate` adds to a study's keys.
SIMULATOR_KEY = "simulator_version"
CODE_KEY = "simulator_sha256"
DIGESTS_KEY = "heart_sha256"  # in every config that it has ever written


def simulator_version(config: str) -> int | None:
    """The version in a `config`; None if `generate` did not write it."""
    try:
        keys = json.loads(config)
        return int(keys.get(SIMULATOR_KEY, 1)) if DIGESTS_KEY in keys else None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        return None


def other_simulator(config: str) -> str | None:
    """Words for the simulator that wrote `config`, unless that is the present one or none."""
    version = simulator_version(config)
    if version is None or version == SIMULATOR_VERSION:
        return None
    if version > SIMULATOR_VERSION:
        return "the simulator of a later ectopy"
    return "an earlier simulator, whose model of the heart and torso has since been corrected"


def study_keys(config: str) -> dict[str, Any]:
    """The study in a `config` of `generate`. Of an earlier simulator's, only what was chosen."""
    keys = json.loads(config)
    version = keys.get(SIMULATOR_KEY, 1)
    keys = {k: v for k, v in keys.items() if k not in (SIMULATOR_KEY, CODE_KEY, DIGESTS_KEY)}
    return chosen_keys(keys, version) if version < SIMULATOR_VERSION else keys
