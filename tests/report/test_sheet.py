"""The one page of a recording."""

import io
import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from scipy.spatial import KDTree

from ectopy import Recording, predict, write_prediction_report
from ectopy.ecg.corrections import Correction
from ectopy.errors import Finding, InputError, OutputError
from ectopy.ml.patches import Posterior, average_patches
from ectopy.report.chart import AORTA, average_chart, origin_map, views_figure
from ectopy.report.page import picture
from ectopy.report.sheet import sheet_of
from ectopy.report.summary import summarise
from ectopy.workflows.locations import locate_files
from ectopy.workflows.patients import predict_files
from tests.browser import OVERFLOWS, chromium, load
from tests.cohort import BOTH, NONE, ODD_NAME, RIGHT, save
from tests.ecg.made_up import signals

A4_POINTS = (595.3, 841.9)


def answer(pattern=RIGHT, scale=1):
    return predict(Recording(scale * signals(pattern), 500, ODD_NAME))


def with_main(found, **changes):
    """With another answer, and without the doubts about the one that the model gave."""
    return replace(found, answers=[replace(found.answers[0], **changes)], findings=[])


def sheets(pdf):
    """The width and height of each sheet of a PDF, in points."""
    boxes = re.findall(rb"/MediaBox\s*\[\s*0 0 ([\d.]+) ([\d.]+)", pdf)
    assert pdf.startswith(b"%PDF") and boxes
    assert np.array(boxes, float) == pytest.approx(np.array([A4_POINTS] * len(boxes)), abs=2)
    return len(re.findall(rb"/Type\s*/Page\b", pdf))


@pytest.fixture(scope="module")
def found():
    return answer()


def test_the_headline_gives_the_probability_of_what_it_names(found):
    sure = summarise(with_main(found, side="RVOT", p_lvot=0.02, p_outflow=0.99))
    assert sure.headline == "RVOT, 0.97" and "right ventricular outflow tract" in sure.sentence
    assert re.fullmatch(
        r"LBBB pattern, inferior axis, transition V4, QRS 1\d\d ms, coupling 4\d\d ms",
        sure.morphology,
    )
    elsewhere = summarise(with_main(found, side="other", p_lvot=0.02, p_outflow=0.1))
    assert (elsewhere.headline, elsewhere.rules) == ("Not outflow, 0.90", [])
    close = with_main(found, side="LVOT", p_lvot=0.55, p_outflow=1.0)
    words = summarise(replace(close, findings=[Finding("close-call", "")]))
    assert words.sentence == "This is a close call between the LVOT (0.55) and the RVOT (0.45)."


def test_rules_for_a_transition_in_v3_are_not_counted_for_one_in_v4(found):
    words = summarise(found)
    titles = [title for title, *_ in words.rules]
    assert "V2S/V3R index" in titles and "V2 transition ratio" not in titles
    assert sum(map(int, re.findall(r"\d+", words.tally))) == len(titles)


def test_a_millivolt_and_a_second_have_their_true_size_on_the_sheet(found):
    figure = sheet_of(found).figure()
    paper = figure.axes[0]

    def size_mm(line):
        return np.ptp(paper.transData.transform(line.get_xydata()), axis=0) * 25.4 / figure.dpi

    pulse = next(line for line in paper.lines if len(line.get_xdata()) == 6)
    rise_to_fall = paper.transData.transform(pulse.get_xydata()[[1, 3]]) * 25.4 / figure.dpi
    assert np.diff(rise_to_fall, axis=0)[0] == pytest.approx([5, 10])
    lead_ii = [line for line in paper.lines if len(line.get_xdata()) == 1120][1]
    height_mm = 10 * np.ptp(signals("SE", 1000)[1])
    assert size_mm(lead_ii) == pytest.approx([1.12 * 25, height_mm], rel=0.06)


def test_the_gain_drops_only_for_waves_that_would_not_fit_and_says_so():
    for scale, words in {1: "25 mm/s, 10 mm/mV", 5: "25 mm/s, 5 mm/mV"}.items():
        paper = sheet_of(answer(scale=scale)).figure().axes[0]
        assert any(text.get_text().split(";")[0] == words for text in paper.texts)


def test_waves_that_a_guessed_unit_leaves_tiny_are_enlarged():
    x = signals(RIGHT)
    x *= 0.09 / np.abs(x).max()
    paper = sheet_of(predict(Recording(x, 500, calibrated=False))).figure().axes[0]
    assert "25 mm/s, 160 mm/mV (the file's unit is a guess)" in [t.get_text() for t in paper.texts]
    lead_ii = [line for line in paper.lines if len(line.get_xdata()) == 1120][1]
    assert np.ptp(lead_ii.get_ydata()) == pytest.approx(16 * np.ptp(x[1]), rel=0.06)


def test_the_suffix_chooses_a_true_pdf_png_or_svg(found, tmp_path):
    for suffix in ("pdf", "PNG", "svg"):
        write_prediction_report(found, tmp_path / f"r.{suffix}")
    assert sheets((tmp_path / "r.pdf").read_bytes()) == 1
    with Image.open(tmp_path / "r.PNG") as image:
        assert image.format == "PNG" and image.height / image.width == pytest.approx(2**0.5, 0.01)
    assert ODD_NAME in ElementTree.parse(tmp_path / "r.svg").getroot().itertext()
    with pytest.raises(OutputError, match=r"ends in \.html"):
        write_prediction_report(found, tmp_path / "r.docx")
    with pytest.raises(InputError, match="at least one"):
        write_prediction_report([], tmp_path / "none.html")
    with pytest.raises(OutputError, match="holds one recording"):
        write_prediction_report([found, found], tmp_path / "two.svg")


def test_the_page_keeps_text_as_text_fits_a_phone_and_prints_on_one_sheet(tmp_path):
    crowded = answer(BOTH)
    crowded = replace(crowded, findings=[Finding("noise", "a long doubt " * 20)] * 8)
    note = "<script>alert(1)</script> " * 40
    (tmp_path / "r.html").write_text(sheet_of(crowded, Correction(note=note)).html, "utf-8")
    write_prediction_report(answer(NONE), tmp_path / "none.html")
    with chromium() as context:
        page = load(context, tmp_path / "r.html")
        text = page.inner_text("body")
        assert ODD_NAME in text and note.strip() in text and not page.locator("script").count()
        assert not re.search("belief|votes|LPS|Probability of LVOT", text)
        assert sheets(page.pdf(prefer_css_page_size=True)) == 1
        page.set_viewport_size({"width": 360, "height": 700})
        assert not page.evaluate(OVERFLOWS)
        assert "No ectopic beat" in load(context, tmp_path / "none.html").inner_text("body")


def test_a_cohort_has_an_index_and_a_small_page_each(tmp_path):
    save(tmp_path / "in" / ODD_NAME, RIGHT)
    save(tmp_path / "in/none.csv", NONE)
    (tmp_path / "in/a.csv").write_text("")
    (tmp_path / "a #1-pages").mkdir()
    (tmp_path / "a #1-pages/9.html").write_text("the user's own")
    predict_files(tmp_path / "in", report=tmp_path / "a #1.html")
    index = (tmp_path / "a #1.html").read_text("utf-8")
    assert "the file is empty" in index and "<img" not in index
    assert re.findall(r'<a href="(.*?)"', index) == [f"a%20%231-pages/{k}.html" for k in (1, 3)]
    assert (tmp_path / "a #1-pages/1.html").stat().st_size < 300_000

    (tmp_path / "in/a.csv").unlink()
    predict_files(tmp_path / "in", report=tmp_path / "a #1.html", force=True)
    pages = {path.name for path in (tmp_path / "a #1-pages").iterdir()}
    assert pages == {"1.html", "2.html", "9.html"}
    predict_files(tmp_path / "in", report=tmp_path / "all.pdf")
    assert sheets((tmp_path / "all.pdf").read_bytes()) == 3


def test_the_shipped_chart_lies_on_the_shipped_models_heart():
    """If not, run `python -m ectopy.report.chart`."""
    chart, points = average_chart(), average_patches().points_mm
    muscle = chart.points_mm[chart.part < AORTA]
    assert np.quantile(KDTree(points).query(muscle)[0], 0.95) < 4
    assert np.quantile(KDTree(muscle).query(points)[0], 0.95) < 7


@pytest.mark.parametrize(
    ("region", "in_front"),
    [("free-wall", True), ("NCC", None), ("papillary-posteromedial", False), ("crux", False)],
)
def test_an_origin_shows_red_somewhere_and_never_through_the_front_wall(found, region, in_front):
    patches = average_patches()
    posterior = Posterior.of(patches, (patches.region == region) + 1e-6)
    position = posterior.points_mm[posterior.best_point(posterior.p > 0)]
    origin = origin_map(with_main(found, posterior=posterior, position_mm=tuple(position)))
    figure = views_figure(origin)
    pixels = np.asarray(Image.open(io.BytesIO(picture(figure, "png"))), int)
    rao, lao, third = np.array_split(pixels[..., 0] > pixels[..., 1] + 70, 3, axis=1)
    assert max(rao.sum(), lao.sum(), third.sum()) > 150
    if in_front is not None:
        front_wall = rao[: 2 * len(rao) // 3]  # below it, RAO shows the rim of the inferior wall
        assert (front_wall.sum() > 150, lao.sum() > 150) == (in_front, in_front)
    assert {"Ao", "PA", "RV"} <= {text.get_text() for text in figure.axes[0].texts}
    assert not {"MV", "AoV"} & {text.get_text() for text in figure.axes[0].texts}


def test_the_page_needs_neither_vtk_nor_a_solver(tmp_path):
    file, report = save(tmp_path / "a.csv", RIGHT), tmp_path / "r.html"
    code = (
        "import sys, ectopy;"
        f"ectopy.write_prediction_report(ectopy.predict({str(file)!r}), {str(report)!r});"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"vtkmodules", "numba", "ectopy.sim"} & set(loaded)


@pytest.mark.slow
def test_locate_writes_the_same_page_with_a_heart_that_turns(tmp_path):
    files = [save(tmp_path / folder / "ecg.csv", RIGHT, seed) for seed, folder in enumerate("ab")]
    first, _ = locate_files(files, output=tmp_path / "out")
    names = {path.name for path in (tmp_path / "out").glob("e*")}
    assert names == {"ecg.html", "ecg.vtu", "ecg-2.html", "ecg-2.vtu"}
    with pytest.raises(OutputError, match="already exists"):  # ecg.html is a's
        locate_files(files[1], output=tmp_path / "out")
    with chromium() as context:
        page = load(context, tmp_path / "out/ecg.html")
        assert f"RVOT, {first.values['p_side']:.2f}" in page.inner_text("body")
        assert page.locator("#turnable").is_hidden()
        assert sheets(page.pdf(prefer_css_page_size=True)) == 1
    with chromium(webgl=True) as context:
        page = load(context, tmp_path / "out/ecg.html")

        def red_from(side):
            page.get_by_role("button", name=side).click()
            pixels = np.asarray(Image.open(io.BytesIO(page.locator("#heart").screenshot())), int)
            return (pixels[..., 0] > pixels[..., 1] + 60).sum()

        facing, behind = red_from("Origin"), red_from("Back")
        assert facing > max(500, 1.5 * behind)
