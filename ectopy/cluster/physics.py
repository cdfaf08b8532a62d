"""The way from the tasks to the solvers."""

import logging
from collections.abc import Sequence

from ectopy.cluster.piece import Outcome, Piece
from ectopy.errors import EctopyError
from ectopy.meshes.importing.importer import read_shape
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.meshes.torso import MOVES_MM
from ectopy.sim.beat import Beat, simulate_beat, simulate_beats
from ectopy.sim.settings import HeartSource, Settings
from ectopy.sim.subject import Subject, body_around, build_subject, make_heart


class Simulator:
    """The steps of a task."""

    def check(self, file: HeartFile, settings: Settings) -> None:
        """Raise InputError unless the file holds a usable heart, torso and electrodes."""
        if file.torso or file.electrodes:
            coarse = settings.model_copy(update={"resolution_mm": 1.5, "foci": 0})
            body_around(make_heart(file, coarse), file, coarse)
        else:
            read_shape(file)

    def subject(self, source: HeartSource, settings: Settings) -> Subject:
        """Build a subject."""
        logging.getLogger("ectopy.meshes.importing").setLevel("ERROR")  # the client has warned
        return build_subject(source, settings)

    def beat(self, subject: Subject, site: str, settings: Settings) -> Piece:
        """Simulate one beat."""
        return _piece(subject, simulate_beat(subject, site, settings))

    def beats(self, subject: Subject, sites: Sequence[str], settings: Settings) -> list[Outcome]:
        """Simulate beats together. One that fails does not take the others with it."""
        beats = simulate_beats(subject, sites, settings)
        return [beat if isinstance(beat, EctopyError) else _piece(subject, beat) for beat in beats]


def _piece(subject: Subject, beat: Beat) -> Piece:
    left, medial, lateral = MOVES_MM[: len(beat.ecg)].T
    moves = {"left": left, "up": (medial + lateral) / 2, "tilt": (medial - lateral) / 2}
    shifts = {f"electrodes_{name}_mm": mm.tolist() for name, mm in moves.items()}
    parameters = subject.parameters | beat.parameters | shifts
    return Piece(beat.ecg, beat.qrs, beat.side, beat.region, parameters)
