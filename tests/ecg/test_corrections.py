import json
import multiprocessing
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ectopy.ecg.corrections import Correction, Corrections, fingerprint
from ectopy.ecg.readers.read import read_recording
from ectopy.ecg.recording import Recording
from ectopy.errors import InputError
from tests.ecg.made_up import signals, table

SAMPLE = Path(__file__).parents[1] / "formats/corrections-v1.json"
EVERYTHING = Correction(
    1750, (1690, 1840), ((460, "other"),), ((1750, 1700, 1830),), True, True, "Müller's; 心"
)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "ecg.csv").write_text(table(signals("SSESS").round(3), form="%.3f"))
    return tmp_path / "ecg.csv"


def test_a_file_of_the_first_version_still_finds_its_recording(file):
    assert Corrections(SAMPLE).of(read_recording(file, 500)) == EVERYTHING


def test_a_correction_follows_the_content_and_not_the_name(file, tmp_path, caplog):
    path, recording = tmp_path / "c.json", read_recording(file, 500)
    Corrections(path, missing_ok=True).update(
        fingerprint(recording), str(file), lambda _: EVERYTHING
    )
    renamed = read_recording(shutil.copy(file, tmp_path / "other.txt"), 500)
    assert Corrections(path).of(renamed) == EVERYTHING
    assert Corrections(path).of(Recording(signals("SESSS"), 500, str(file))) is None
    assert "its corrections are not used" in caplog.text


@given(st.text(st.characters(exclude_categories=["Cs"])), st.sampled_from(["a\udcff", '"\\\n']))
def test_any_note_and_any_name_are_saved_whole(tmp_path_factory, note, name):
    path = tmp_path_factory.mktemp("notes") / "c.json"
    Corrections(path, missing_ok=True).update("key", name, lambda c: replace(c, note=note))
    assert Corrections(path)["key"].note == note


def add_letters(path, letter):
    corrections = Corrections(path, missing_ok=True)
    for _ in range(20):
        corrections.update("key", "", lambda c: replace(c, note=c.note + letter))


def test_two_programs_that_save_at_once_lose_nothing(tmp_path):
    other = multiprocessing.get_context("fork").Process(
        target=add_letters, args=(tmp_path / "c.json", "a")
    )
    other.start()
    add_letters(tmp_path / "c.json", "b")
    other.join()
    assert sorted(Corrections(tmp_path / "c.json")["key"].note) == ["a"] * 20 + ["b"] * 20


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_is_read(file, tmp_path, encoding):
    text = json.dumps(json.loads(SAMPLE.read_bytes()), indent=2, ensure_ascii=False)
    (tmp_path / "c.json").write_text(text, encoding, newline="\r\n")
    assert Corrections(tmp_path / "c.json").of(read_recording(file, 500)) == EVERYTHING


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('format": 1', 'format": 2', "upgrade ectopy"),
        ("ectopy_corrections", "other", "is not a file of corrections"),
        ("}}", "", "is not JSON at line"),
        ('"reviewed"', '"reveiwed"', "entry for ecg.csv: 'reveiwed' is no part"),
        ("[1690, 1840]", "[NaN, 1840]", "entry for ecg.csv: bounds_ms"),
        ("[1690, 1840]", "[1690]", "entry for ecg.csv: bounds_ms"),
    ],
)
def test_a_damaged_file_is_named_and_never_overwritten(tmp_path, old, new, message):
    corrections = Corrections(tmp_path / "c.json", missing_ok=True)
    corrections.path.write_text(text := SAMPLE.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        corrections.update("key", "", lambda _: EVERYTHING)
    assert corrections.path.read_text("utf-8") == text
