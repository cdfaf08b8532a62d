"""A long recording in pieces gives what it gives whole. The pieces are made short here."""

import numpy as np
import pytest

from ectopy.datasets.select import select_beat
from ectopy.ecg.beats import holter
from ectopy.ecg.beats.find import find_beats
from ectopy.ecg.readers.read import open_recording
from tests.ecg.made_up import disturbances, motion, signals, swapped, write_edf

PATTERN = "SSESSSLSSESS" * 7
X = signals(PATTERN, 250)[:, : 66 * 250]
X += disturbances(X.shape[1], 250)


@pytest.fixture
def in_pieces(monkeypatch, tmp_path):
    monkeypatch.setattr(holter, "LONGEST_WHOLE_S", 20)
    monkeypatch.setattr(holter, "PIECE_MS", 11_320)  # a border then falls within an ectopic QRS

    def analysed(x, *span):
        write_edf(tmp_path / "holter.edf", x, 250)
        file = open_recording(tmp_path / "holter.edf")
        return holter.beats_of_file(file, *span), find_beats(file.read(*span))

    return analysed


@pytest.mark.parametrize("span", [(), (7.3, 60)])
def test_pieces_give_the_beats_shapes_and_rows_of_the_whole(in_pieces, span):
    pieces, whole = in_pieces(X, *span)
    assert pieces.kind.tolist() == whole.kind.tolist()
    assert pieces.shape.tolist() == whole.shape.tolist()
    np.testing.assert_allclose(pieces.qrs, whole.qrs, atol=4)
    np.testing.assert_allclose(
        pieces.signals[:, 9000:21_000], whole.signals[:, 9000:21_000], atol=0.05
    )
    ours, theirs = (select_beat(beats).shapes for beats in (pieces, whole))
    assert [len(shape.rows) for shape in ours] == [len(shape.rows) for shape in theirs]
    for one, other in zip(ours, theirs, strict=True):
        mean, expected = (shape.rows.ecg[:, :, :400].mean(axis=0) for shape in (one, other))
        np.testing.assert_allclose(mean, expected, atol=0.15)


def test_a_bad_stretch_neither_stops_the_answer_nor_enters_it(in_pieces):
    x = X.copy()
    x[7, 20 * 250 : 38 * 250] = 0
    x[9, 50 * 250 : 52 * 250] += motion(500, 250, 0.8)
    selection = select_beat(in_pieces(x)[0])
    assert (selection.reason, selection.beats.lacking) == (None, [])
    assert [finding.code for finding in selection.findings].count("noise") == 1
    assert selection.shapes[0].rows.ecg[:, 7, :250].min(axis=1).max() < -1.5


def test_swapped_arms_are_undone_in_every_piece(in_pieces):
    beats, _ = in_pieces(swapped(X, "RA", "LA"))
    assert [finding.code for finding in beats.findings] == ["arms-swapped"]
    assert (
        min(
            beats.signals[0, onset:offset].max()
            for onset, offset in beats.qrs[beats.kind == "sinus"]
        )
        > 0.7
    )
