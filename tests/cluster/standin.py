"""Cheap stand-in beats with faults to order, in place of the simulator's.

A worker process takes them up by preloading this module; `environment` gives the variables.
"""

import json
import os
import signal
import sys
import time
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

import numpy as np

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

    def build_subject(self, source, settings):
        if isinstance(source, int):
            heart = str(source)
        else:
            heart = "+".join(file.read_text() for file in source.files())
            self._note("read", source.path)
        self._step("build", heart, "build")
        size = {"size": 1.0 + int(heart)} if heart.isdigit() else {}
        return SimpleNamespace(heart=heart, parameters=size)

    def simulate_beats(self, subject, sites, settings):
        self._note("beats", f"{subject.heart}/{len(sites)}")
        for site in sites:
            try:
                yield self._beat(subject.heart, site, settings)
            except SimulationError as error:
                yield error

    def _beat(self, heart, site, settings):
        self._step("beat", heart, site)
        time.sleep(self.beat_s)
        side, region = ORIGINS.get(site, ("", ""))
        return SimpleNamespace(
            ecg=expected_ecg(heart, site, settings),
            qrs=np.tile([50, 150 + len(site)], (settings.placements, 1)),
            side=side,
            region=region,
            parameters={"focus": float(len(site))},
        )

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


def environment(**behaviour):
    return {
        "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([__name__]),
        "STAND_IN": json.dumps(behaviour),
    }


def dask_setup(worker):
    """In place of the whole modules, since loading the solvers would take longer than a test."""
    stand_in = StandIn(**json.loads(os.environ["STAND_IN"]))
    sys.modules["ectopy.sim.subject"] = SimpleNamespace(build_subject=stand_in.build_subject)
    sys.modules["ectopy.sim.beat"] = SimpleNamespace(simulate_beats=stand_in.simulate_beats)
