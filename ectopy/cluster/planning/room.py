"""Whether this machine's disk and memory are enough."""

import shutil
from pathlib import Path

import psutil

from ectopy.cluster.planning.estimate import size
from ectopy.errors import InputError, OutputError


def check_space(folder: Path, needed: int) -> None:
    """Raise OutputError unless the disk of `folder` has `needed` bytes free."""
    total, _, free = shutil.disk_usage(folder)
    if total and free < needed:  # some network file systems report no size at all
        raise OutputError(
            f"{folder}: the disk has {size(free)} free, and this run needs {size(needed)};"
            " free some space, or choose another output"
        )


def check_memory(needed: int) -> None:
    """Raise InputError if one process here cannot have `needed` bytes, as far as is known."""
    limit = 2 * psutil.virtual_memory().total  # the need is an estimate
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limit = min(limit, cap)
    if needed > limit:
        raise InputError(
            f"a beat on this grid needs about {size(needed)}, which is more memory than a process"
            " can have here; choose a coarser --resolution"
        )
