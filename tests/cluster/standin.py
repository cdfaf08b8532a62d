"""Cheap stand-in beats with faults to order, and `ectopy` run on them.

python -m tests.cluster.standin '{"beat_s": 0.1}' generate -o data.h5
"""

import json
import os
import signal
import sys
import time
import zlib
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from ectopy.cluster.piece import Piece
from ectopy.cluster.tasks import Order
from ectopy.errors import SimulationError
from ectopy.origins import ORIGINS


def expected_ecg(heart, site, settings):
    """(P, 12, T) noise that belongs to one seed, heart and site."""
    random = np.random.default_rng([settings.seed, zlib.crc32(f"{heart}/{site}".encode())])
    return random.random((settings.placements, 12, 50 + settings.window_ms), np.float32)


@dataclass
class StandIn:
    """A heart is its number, or the text of its files. `faults` maps "heart/site" to a fault."""

    journal: str | None = None  # a file that gets a line for each step
    faults: dict[str, str] = field(default_factory=dict)
    beat_s: float = 0.0
    subject_bytes: int = 0

    def subject(self, source, settings):
        if isinstance(source, int):
            heart = str(source)
        else:
            heart = "+".join(file.read_text() for file in source.files())
            self._note("read", source.path)
        self._step("build", heart, "build")
        return heart

    def beat(self, heart, site, settings):
        self._step("beat", heart, site)
        time.sleep(self.beat_s)
        parameters = {"focus": float(len(site))} | (
            {"size": 1.0 + int(heart)} if heart.isdigit() else {}
        )
        parameters["shift"] = [10.0 * placement for placement in range(settings.placements)]
        qrs = np.tile([50, 150 + len(site)], (settings.placements, 1))
        origin = ORIGINS.get(site, ("", ""))
        return Piece(expected_ecg(heart, site, settings), qrs, *origin, parameters)

    def beats(self, heart, sites, settings):
        self._note("beats", f"{heart}/{len(sites)}")
        outcomes = []
        for site in sites:
            try:
                outcomes.append(self.beat(heart, site, settings))
            except SimulationError as error:
                outcomes.append(error)
        return outcomes

    def _step(self, step, heart, site):
        key = f"{heart}/{site}"
        self._note(step, key)
        fault = self.faults.get(key, "")
        if fault.endswith("-once") and len(entries(self.journal, step, key)) > 1:
            return
        if fault.startswith("raise"):
            raise SimulationError("the wave blocked")
        if fault.startswith("die"):
            os.kill(os.getpid(), signal.SIGKILL)
        if fault.startswith("hang"):
            time.sleep(300)

    def _note(self, step, what):
        if self.journal:
            with Path(self.journal).open("a") as file:
                file.write(json.dumps([step, str(what), os.getpid()]) + "\n")


def entries(journal, step, what=None):
    """The (what, process id) of each such step so far."""
    lines = Path(journal).read_text().split("\n")[:-1] if Path(journal).exists() else []
    steps = map(json.loads, lines)
    return [(w, pid) for s, w, pid in steps if s == step and what in (None, w)]


if __name__ == "__main__":
    import importlib

    from ectopy.cli.app import main
    from tests.cluster import standin  # under the name by which workers import it

    simulator = standin.StandIn(**json.loads(sys.argv.pop(1)))
    importlib.import_module("ectopy.cluster.generate").Order = partial(Order, simulator=simulator)
    main()
