import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ectopy.errors import InputError
from ectopy.meshes.readers.electrodes import NAMES, read_electrode_table

POINTS = np.arange(27).reshape(9, 3) * 12.5 - 100.25
HEADER = "name,x_mm,y_mm,z_mm\n"


def rows(pattern="{n},{x},{y},{z}", names=NAMES):
    lines = zip(names, POINTS, strict=True)
    return "".join(pattern.format(n=n, x=x, y=y, z=z) + "\n" for n, (x, y, z) in lines)


def read(folder, text, encoding="utf-8"):
    (folder / "table.csv").write_bytes(text.encode(encoding))
    return read_electrode_table(folder / "table.csv")


@pytest.mark.parametrize(
    ("text", "units"),
    [
        (HEADER + rows(), "mm"),
        (rows(), ""),
        (rows("{x} \t {y}  {z}   {n}"), ""),
        (
            "Patient 7\n\nname;x_mm;y_mm;z_mm\n" + rows("{n};{x};{y};{z};").replace(".", ","),
            "mm",
        ),
        ('"Z (cm)","Label","X (cm)","Y (cm)"\n' + rows('"{z}","{n}","{x}","{y}"'), "cm"),
        (
            ",name,x,y,z\n"
            + rows("3,{n},{x},{y},{z}", ["R", "L", "F", "c1", "c2", "c3", "c4", "c5", "c6"]),
            "",
        ),
        (HEADER + rows().replace("-", "−").replace("\n", "\r\n") + ",,,\r\n", "mm"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_is_read_as_it_was_saved(tmp_path, text, units, encoding):
    points, stated, _ = read(tmp_path, text, encoding)
    assert (points.tolist(), stated) == (POINTS.tolist(), units)


@given(st.permutations([*rows().splitlines(), "RL,1,2,3"]))
def test_the_order_does_not_matter_and_other_electrodes_are_named(tmp_path_factory, lines):
    points, _, unused = read(tmp_path_factory.mktemp("table"), HEADER + "\n".join(lines))
    assert (points.tolist(), unused) == (POINTS.tolist(), ["RL"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + rows().replace("V3", "V7"), "no row for V3"),
        (HEADER + rows() + "v1,0,0,0", "line 11: V1 occurs twice"),
        (HEADER + rows().replace("-100.25", "nan"), "line 2: .* three numbers"),
        (HEADER + rows().replace("-100.25", ""), "line 2: .* three numbers"),
        (HEADER + rows().replace(".", ","), "line 2: .* three numbers"),
        (HEADER + rows().replace("-100.25", "-100,25"), "line 2: .* three numbers"),
        (rows("1,{n},{x},{y},{z}"), "line 1: .* three numbers"),
        ("name,x_mm,y_cm,z_mm\n" + rows(), "in one unit"),
        ("name,x_in,y_in,z_in\n" + rows(), "units 'in'"),
        ("", "no row for RA"),
        ("PK\3\4", "save it as CSV"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
