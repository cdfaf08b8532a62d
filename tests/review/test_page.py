"""A researcher's whole job, in a browser."""

import codecs
import re
from pathlib import Path

import numpy as np
import pytest

from ectopy import read_dataset
from tests.browser import OVERFLOWS, chromium
from tests.cohort import BOTH, LEFT, NONE, ODD_NAME, RIGHT, reviewing, rows_by_name, save

expect = pytest.importorskip("playwright.sync_api").expect
NOTE = "=1+1 <b>not bold</b>"


@pytest.fixture
def folder(tmp_path):
    patterns = {"both.csv": BOTH, "none.csv": NONE, "right.csv": RIGHT, ODD_NAME: LEFT}
    for name, pattern in patterns.items():
        save(tmp_path / "in" / name, pattern)
    (tmp_path / "in/torn.csv").write_text("")
    return tmp_path


def visit(context, address):
    page = context.new_page()
    page.goto(address)
    expect(page.locator("#tally")).to_contain_text("5 recordings")
    return page


def open_recording(page, name):
    page.get_by_role("link", name=name).click()
    expect(page.locator("#recording")).not_to_have_class("loading")
    expect(page.locator("#name")).to_have_text(name)


def drag(page, x, y, by):
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + by, y, steps=3)
    page.mouse.up()


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_corrections_outlive_a_restart_and_a_renaming_and_reach_the_table_and_a_set(folder, cli):
    recorded = (folder / "in/right.csv").read_bytes()
    with chromium() as context:
        with reviewing("in", cwd=folder) as address:
            page = visit(context, address)
            expect(page.locator("#rows tr", has_text="torn.csv")).to_contain_text("file is empty")
            open_recording(page, "right.csv")
            expect(page.locator("#headline")).to_contain_text("RVOT, ")
            expect(page.locator("#counts")).to_contain_text("3 ectopic beats among 12")

            page.get_by_title("Beat 10: ectopic").click()
            page.get_by_role("button", name="Other").click()
            expect(page.locator("#counts")).to_contain_text("2 ectopic beats among 12")

            page.get_by_title("Beat 3: ectopic").click()
            onset, offset = (int(page.input_value(f"#{name}")) for name in ("onset", "offset"))
            px_a_ms = page.locator("#lens canvas").bounding_box()["width"] / 400
            page.wait_for_function(
                "() => new Promise(done => requestAnimationFrame(() => done(1)))"
            )
            drag(page, *middle(page.locator("#lens .handle").last), 20 * px_a_ms)
            width = offset - onset + 20
            expect(page.locator("#morphology")).to_contain_text(f"QRS {width} ms")

            page.keyboard.press("r")
            page.keyboard.press("Escape")
            open_recording(page, ODD_NAME)
            page.keyboard.press("x")
            page.keyboard.type(NOTE)
            page.keyboard.press("Enter")
            expect(page.locator("#sentence")).to_contain_text(f"excluded this recording: {NOTE}")

        (folder / "in/right.csv").rename(folder / "in/renamed.csv")
        with reviewing("in", cwd=folder) as address:
            page = visit(context, address)
            expect(page.locator("#tally")).to_contain_text("2 reviewed or excluded")
            expect(page.locator("#rows tr", has_text=ODD_NAME)).to_contain_text(NOTE)
            assert not page.locator("#rows img").count()
            with page.expect_download() as download:
                page.get_by_role("link", name="Download the table").click()
            downloaded = Path(download.value.path()).read_bytes()

    rows = rows_by_name(downloaded)
    row = rows["renamed.csv"]
    assert (row["ectopic_beats"], row["qrs_ms"], row["reviewed"]) == ("2", str(width), "true")
    assert (rows[ODD_NAME]["side"], rows[ODD_NAME]["note"]) == ("", f"'{NOTE}")
    assert "using the corrections" in cli("predict", "in", "--csv", "t.csv", cwd=folder).stderr
    assert (folder / "t.csv").read_bytes() == downloaded

    done = cli("import", "in", "-o", "set.h5", cwd=folder)
    data = read_dataset(folder / "set.h5")
    key = rows_by_name((folder / "set.key.csv").read_bytes().removeprefix(codecs.BOM_UTF8))
    assert key.keys() == {"both.csv", "renamed.csv"} and "corrections" in done.stderr
    own = data.subject == key["renamed.csv"]["subject"]
    assert np.diff(data.qrs[own]).ravel().tolist() == [width, width]
    assert (folder / "in/renamed.csv").read_bytes() == recorded


@pytest.mark.slow
def test_the_list_is_sorted_filtered_and_walked_and_every_change_is_undone(folder):
    with chromium() as context, reviewing("in", cwd=folder) as address:
        page = visit(context, address)
        names = page.locator("#rows a")
        page.get_by_role("button", name="Ectopic").click()
        page.get_by_role("button", name=re.compile("^To review")).click()
        expect(names).to_have_text(["none.csv", ODD_NAME, "both.csv", "right.csv"])
        page.keyboard.press("/")
        page.keyboard.type("another shape")
        expect(names).to_have_text(["both.csv"])
        page.fill("#search", "")
        page.keyboard.press("Escape")
        page.keyboard.press("Enter")
        expect(page.locator("#place")).to_have_text("3 of 4")
        expect(page.locator("#morphology")).to_contain_text("LBBB")
        other_tab = visit(context, address)

        page.get_by_title("Beat 7: ectopic").click()
        page.keyboard.press("a")
        expect(page.locator("#morphology")).to_contain_text("RBBB")
        page.fill("#note", "two foci")
        page.keyboard.press("Enter")
        page.keyboard.press("Enter")
        expect(page.locator("#name")).to_have_text("right.csv")
        line = other_tab.locator("#rows tr", has_text="both.csv")
        expect(line).to_contain_text("Reviewed two foci")

        page.reload()
        expect(page.locator("#undo")).to_be_enabled()
        for _ in range(3):
            page.keyboard.press("z")
        expect(page.locator("#undo")).to_be_disabled()
        expect(page.locator("#name")).to_have_text("both.csv")
        expect(page.locator("#morphology")).to_contain_text("LBBB")
        assert "both.csv" not in (folder / "ectopy-corrections.json").read_text()
        page.keyboard.press("Shift+Z")
        expect(page.locator("#morphology")).to_contain_text("RBBB")


@pytest.mark.slow
def test_calipers_measure_at_any_zoom_and_a_phone_shows_all_without_overflow(folder):
    with chromium() as context, reviewing("in", cwd=folder) as address:
        page = visit(context, address)
        open_recording(page, "none.csv")
        for speed in (25, 50):
            expect(page.locator("#speed")).to_have_text(f"{speed} mm/s")
            (a, y), (b, _) = (middle(page.get_by_title(f"Beat {k}: sinus")) for k in (3, 4))
            drag(page, a, y + 200, b - a)
            measured = re.match(r"(\d+) ms \((\d+) a minute", page.inner_text("#measured"))
            assert list(map(int, measured.groups())) == pytest.approx([800, 75], rel=0.03)
            page.keyboard.press("+")

        expect(page.locator("#speed")).to_have_text("100 mm/s")
        x, y = middle(page.get_by_title("Beat 2: sinus"))
        drag(page, x - 15, y + 200, 34)
        page.get_by_role("button", name="Answer for this QRS").click()
        expect(page.locator("#beat-name")).to_have_text("Your QRS")

        page.set_viewport_size({"width": 360, "height": 700})
        assert not page.evaluate(OVERFLOWS)
        page.locator("#reset").scroll_into_view_if_needed()
        page.keyboard.press("j")
        expect(page.locator("#headline")).to_be_in_viewport()
        page.get_by_role("link", name="List").click()
        expect(page.locator("#rows tr", has_text="none.csv")).to_contain_text("Corrected")
        assert not page.evaluate(OVERFLOWS)
        page.get_by_role("link", name="torn.csv").click()
        expect(page.locator("#failure")).to_contain_text("the file is empty")
