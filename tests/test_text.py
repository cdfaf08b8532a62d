"""Text in the encodings that people save it in."""

import pytest

from ectopy.text import decode, decode_start, read_lines

TEXT = "Größe;II (µV)\nMüller;1,5\n"
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("end", ["", "\x1a", "\0" * 99])
def test_any_encoding_line_end_and_padding_gives_the_same_text(tmp_path, encoding, newline, end):
    (path := tmp_path / "file").write_text(TEXT + end, encoding, newline=newline)
    assert decode(path.read_bytes()) == TEXT
    assert list(filter(None, read_lines(path))) == TEXT.splitlines()


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_may_come_last(encoding):
    text = "1,2\n" * 100_000 + "José\n"
    assert decode(text.encode(encoding)) == text


def test_a_letter_cut_in_two_by_the_start_does_not_change_the_encoding(tmp_path):
    for shift in ("", "x"):
        (path := tmp_path / "file").write_text(shift + "µ" * 50_000, "utf-8")
        assert list(read_lines(path)) == [shift + "µ" * 50_000]


def test_samples_are_no_text(tmp_path):
    (tmp_path / "file").write_bytes(b"".join(k.to_bytes(2, "little") for k in range(100)))
    assert decode_start(tmp_path / "file") is None
