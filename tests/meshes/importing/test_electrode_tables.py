import json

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
    table = read(tmp_path, text, encoding)
    assert (table.points.tolist(), table.units, table.frame) == (POINTS.tolist(), units, "")


FCSV = (
    "# Markups fiducial file version = 5.2\n# CoordinateSystem = {}\n"
    "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
) + rows("1,{x},{y},{z},0,0,0,1,1,1,0,{n},V1,vtkMRMLScalarVolumeNode1,2,0")
SLICER = "label,{},defined,selected,visible,locked,description\n" + rows("{n},{x},{y},{z},1,1,1,0,")


def markups(frame="LPS", scale=1, units="mm", **last):
    """A list for each point, under the name that Slicer gives to a list's first."""
    points = [
        {"label": f"{name}-1", "position": (point * scale).tolist()}
        for name, point in zip(NAMES, POINTS, strict=True)
    ]
    points[-1] |= last
    keys = {"coordinateSystem": frame, "coordinateUnits": units}
    return json.dumps({"markups": [keys | {"controlPoints": [point]} for point in points]})


@pytest.mark.parametrize(
    ("text", "frame"),
    [
        (FCSV.format("LPS"), "LPS"),
        (FCSV.format("0"), "RAS"),
        (SLICER.format("l,p,s"), "LPS"),
        (SLICER.format("r,a,s").replace(",", "\t"), "RAS"),
        ("name,x_ras,y_ras,z_ras\n" + rows("Lead {n},{x},{y},{z}"), "RAS"),
        (markups(), "LPS"),
        (markups("RAS", np.array([-1000, -1000, 1000]), ["um", "UCUM", "micrometer"]), "LPS"),
    ],
)
def test_slicers_points_are_read_in_the_frame_that_they_name(tmp_path, text, frame):
    table = read(tmp_path, text)
    assert table.frame == frame
    np.testing.assert_allclose(table.points, POINTS)


@given(st.permutations([*rows().splitlines(), "RL,1,2,3"]))
def test_the_order_does_not_matter_and_other_electrodes_are_named(tmp_path_factory, lines):
    table = read(tmp_path_factory.mktemp("table"), HEADER + "\n".join(lines))
    assert (table.points.tolist(), table.unused) == (POINTS.tolist(), ["RL"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + rows().replace("V3", "V7"), "no position for V3"),
        (HEADER + rows() + "v1,0,0,0", "line 11: V1 occurs twice"),
        (HEADER + rows().replace("-100.25", "nan"), "line 2: .* three numbers"),
        (HEADER + rows().replace("-100.25", ""), "line 2: .* three numbers"),
        (HEADER + rows().replace(".", ","), "line 2: .* three numbers"),
        (HEADER + rows().replace("-100.25", "-100,25"), "line 2: .* three numbers"),
        (rows("1,{n},{x},{y},{z}"), "line 1: .* three numbers"),
        ("name,x_mm,y_cm,z_mm\n" + rows(), "in one unit"),
        ("name,x_in,y_in,z_in\n" + rows(), "units 'in'"),
        ("", "no position for RA"),
        (FCSV.format("IJK"), "save them in LPS or RAS"),
        (SLICER.format("l,p,s").replace("224.75,1", "224.75,0"), "no position for V6"),
        (markups(positionStatus="undefined"), "no position for V6"),
        (markups(label="F-1"), "no position for V6, but has 'F-1'"),
        (markups(position=[1, None, 3]), "point 9: .* three numbers"),
        (markups()[:-30], "cut short"),
        ("PK\3\4", "save it as CSV"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
