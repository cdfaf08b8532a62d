"""Which beat of a recording is located."""

from ectopy.datasets.shapes import QRS_WIDTHS_MS, EctopicShape, chosen_shape, ectopic_shapes
from ectopy.ecg.beats.find import Beats

WIDE_MS = 110  # a file of one beat that lasts this long holds an ectopic one


def shapes_to_locate(
    beats: Beats, beat_ms: float | None, bounds_ms: tuple[float, float] | None
) -> list[EctopicShape]:
    """The chosen beat, or else the ectopic shapes with the most frequent first."""
    if beat_ms is not None or bounds_ms is not None:
        return [chosen_shape(beats, beat_ms, bounds_ms)]
    if len(beats) != 1:
        return ectopic_shapes(beats)
    onset, offset = beats.qrs[0]
    is_wide = WIDE_MS <= offset - onset <= QRS_WIDTHS_MS[1]
    return [chosen_shape(beats, (onset + offset) / 2)] if is_wide else []
