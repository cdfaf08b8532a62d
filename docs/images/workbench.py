"""Draw the manual's pictures of the report and of the review page, from simulated recordings.

    python docs/images/workbench.py [DATA.h5]

Without a data set it simulates a small one. It needs Chromium.
"""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image

import ectopy
from ectopy.workflows.patients import predict_files

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1]))

SITES = ("anteroseptal-1", "free-wall", "lcc")


def save(content: bytes, name: str, width: int) -> None:
    """In 256 colours, which keeps the repository small."""
    picture = Image.open(io.BytesIO(content)).convert("RGB")
    picture.thumbnail((width, 2 * width), Image.Resampling.LANCZOS)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(HERE / name, optimize=True)


def untidiness(row) -> float:
    """Low for a strip with about three ectopic beats of a usual width, a level ST, no doubt."""
    beats = ectopy.find_beats(ectopy.read_recording(row.file))
    shift_mv = abs(beats.signals[:, beats.qrs[:, 1].clip(max=9999)]).max()
    unusual = abs(row.values["ectopic_beats"] - 3) / 4 + abs(row.values["qrs_ms"] - 160) / 60
    return shift_mv + unusual + len(row.values["findings"])


def main(scratch: Path, data: str | None) -> None:
    from tests.browser import chromium  # noqa: PLC0415
    from tests.cohort import reviewing  # noqa: PLC0415

    if data is None:
        study = ectopy.load_study(preset="population", hearts=4, sites=SITES, window_ms=700)
        data = ectopy.generate(study, scratch / "simulated.h5", workers=1)
    ectopy.export_dataset(data, scratch / "strips", strips=24)
    rows = [row for row in predict_files(scratch / "strips") if row.values.get("side") == "RVOT"]
    shown = min(rows, key=untidiness)
    predict_files(shown.file, report=scratch / "report.png")
    save((scratch / "report.png").read_bytes(), "report.png", 900)
    with chromium(width=1440, height=860, scale=2) as context:  # noqa: SIM117
        with reviewing("strips", cwd=scratch) as address:
            page = context.new_page()
            page.goto(address)
            page.get_by_role("link", name=Path(shown.file).name).click()
            page.wait_for_selector("#heart[src]:not(.stale)")
            save(page.screenshot(), "review.png", 1440)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1] if sys.argv[1:] else None)
