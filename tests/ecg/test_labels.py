"""Label sheets, and how recordings find their rows."""

from pathlib import PurePosixPath

import pytest

from ectopy.datasets.labels import Label, read_labels
from ectopy.errors import InputError


def sheet_of(tmp_path, text):
    (tmp_path / "labels.csv").write_text(text)
    return read_labels(tmp_path / "labels.csv")


def test_files_find_their_patient(tmp_path):
    sheet = sheet_of(tmp_path, "id,origin\n7,LCC\nab,right\nab-2,\n")
    seven = Label("7", "LVOT", "LCC")
    for name in ("x/007.csv", "7/ecg.xml", "7_before.edf"):
        assert label_of(sheet, name) == seven
    assert label_of(sheet, "AB-2_x.csv") == Label("ab-2")
    with pytest.raises(InputError, match="no row"):
        label_of(sheet, "77.csv")


def label_of(sheet, name):
    return sheet.label_of(PurePosixPath(name), name.split("/")[-2::-1])


def test_a_name_and_a_folder_of_two_patients_need_a_file_column(tmp_path):
    with pytest.raises(InputError, match="fits patient 1 and its folder 2"):
        label_of(sheet_of(tmp_path, "id,side\n1,L\n2,R\n"), "2/1.xml")
    sheet = sheet_of(tmp_path, "id,side,file\n1,L,1\\1.xml\n2,R,2\\1.xml\n")
    assert label_of(sheet, "2/1.xml") == Label("2", "RVOT")


def test_files_of_one_name_are_different_patients(tmp_path):
    sheet = sheet_of(tmp_path, "file,side\na/ecg.xml,L\nb/ecg.xml,R\nc/3.dat,R\n")
    subjects = [label_of(sheet, name).subject for name in ("a/ecg.xml", "b/ecg.xml", "c/3.hea")]
    assert subjects == ["a/ecg", "b/ecg", "3"]
    assert sheet.named_by_file == set(subjects)
    assert sheet_of(tmp_path, "id,file,side\n1,a.xml,L\n,b.xml,R\n").named_by_file == {"b"}


@pytest.mark.parametrize("cell", ["00123", "123", "123.0", "123,0", "'00123", '"=""00123"""'])
def test_ids_as_spreadsheets_save_them(tmp_path, cell):
    sheet = sheet_of(tmp_path, f"id;side\n{cell};L\n1230;R\n")
    assert label_of(sheet, "00123.csv").side == label_of(sheet, "123.csv").side == "LVOT"


def test_lc_is_a_pulmonary_cusp_only_on_the_right(tmp_path):
    sheet = sheet_of(tmp_path, "id,side,region\n1,Right,LC\n2,Left,LC\n3,,LC\n")
    found = [(label.side, label.region) for label in sheet.labels.values()]
    assert found == [("RVOT", "pulmonary-left"), ("LVOT", ""), ("", "")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,side\n1,LVOT\n2,0\n", "row 3 has the side '0'"),
        ("id,side\n1,LVOT\n1,RVOT\n", "another label"),
        ("id,age\n1,50\n", "not a label sheet"),
        ("id,side\n", "no patients"),
    ],
)
def test_a_faulty_sheet_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        sheet_of(tmp_path, text)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|", "   "])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16-le", "cp1252"])
def test_a_sheet_under_a_title_in_any_dialect(tmp_path, delimiter, encoding):
    rows = [["Ablations, 2024; ward 4"], ["id", "side"], ["Müller", "L"], ["José", "R"]]
    (tmp_path / "sheet").write_text("\r\n".join(map(delimiter.join, rows)), encoding)
    labels = read_labels(tmp_path / "sheet").labels
    assert list(labels.values()) == [Label("Müller", "LVOT"), Label("José", "RVOT")]


def test_an_empty_cell_between_spaces_moves_no_other(tmp_path):
    with pytest.raises(InputError, match="row 3 has 2 cells between spaces"):
        sheet_of(tmp_path, "id  sex side\n1   f   L\n2       R\n")


def test_a_total_is_no_patient_and_padding_is_no_part_of_a_name(tmp_path):
    rows = "".join(f"{k},LVOT\n" for k in range(9))
    sheet = sheet_of(tmp_path, f"id,side\n{rows}9\0,RVOT\nTotal,\n---\n")
    assert list(sheet.labels) == list("0123456789")
