"""What the server of `ectopy review` gives, and to whom."""

import json
import os
import shutil
import socket
import time
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest

from ectopy.ecg.corrections import Corrections
from ectopy.ecg.readers.read import read_recording
from ectopy.errors import InputError, OutputError
from ectopy.review.server import serve_review
from tests.cohort import BOTH, RIGHT, reviewing, rows_by_name, save


def ask(address, path="", body=None, **headers):
    """The status and the content. A `path` with a leading slash leaves the token out."""
    url = urlsplit(address)
    connection = HTTPConnection(url.netloc, timeout=120)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    if body is not None:
        headers, body = {"Content-Type": "application/json"} | headers, json.dumps(body)
    target = path if path.startswith("/") else url.path + path
    connection.request("GET" if body is None else "POST", target, body, headers)
    response = connection.getresponse()
    content = response.read()
    connection.close()
    is_json = response.headers["Content-Type"] == "application/json"
    return response.status, json.loads(content) if is_json else content


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    shutil.copy(save(folder / "in/a.csv", BOTH), folder / "in/copy.csv")
    save(folder / "in/b.csv", RIGHT)
    (folder / "in/empty.csv").write_text("")
    return folder


@pytest.fixture(scope="module")
def running(folder):
    with reviewing("in", cwd=folder) as address:
        yield address


@pytest.fixture
def address(running, folder):
    (folder / "ectopy-corrections.json").unlink(missing_ok=True)
    return running


def test_it_listens_on_loopback_alone(address):
    port = urlsplit(address).port
    sockets = [one for child in psutil.Process().children() for one in child.net_connections()]
    hosts = {one.laddr.ip for one in sockets if one.status == "LISTEN" and one.laddr.port == port}
    assert hosts == {"127.0.0.1"}


@pytest.mark.parametrize("path", ["/", "/rows", "/wrong/rows", "/static/app.js", "/%C3%A9/"])
def test_nothing_is_given_without_the_token(address, path):
    assert ask(address, path)[0] == 403


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://example.org"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Host": "example.org"},
    ],
)
def test_other_sites_are_refused_even_with_the_token(address, folder, headers):
    assert ask(address, "rows")[0] == 200
    assert ask(address, "rows", **headers)[0] in (400, 403)
    assert ask(address, "recordings/0", {"reviewed": True}, **headers)[0] in (400, 403)
    assert not (folder / "ectopy-corrections.json").exists()


@pytest.mark.parametrize(
    "path", ["recordings/4", "recordings/-1", "static/../server.py", "in/a.csv"]
)
def test_only_what_it_was_given_is_served(address, path):
    assert ask(address, path)[0] == 404


def test_an_unreadable_file_has_its_cause_in_the_list_and_the_table(address):
    table = rows_by_name(ask(address, "table.csv")[1])
    rows = ask(address, "rows")[1]["rows"]
    assert (
        [row["name"] for row in rows] == list(table) == ["a.csv", "b.csv", "copy.csv", "empty.csv"]
    )
    assert rows[3]["error"] == "the file is empty" and "is empty" in table["empty.csv"]["reason"]
    assert ask(address, "recordings/3") == (422, b"in/empty.csv: the file is empty")


def test_two_tabs_keep_each_others_changes_and_notes(address, folder):
    beats = ask(address, "recordings/0")[1]["beats"]
    first, second = (str(beats[k]["key"]) for k in (2, 9))
    ask(address, "recordings/0", {"kinds": {first: "other"}, "note": ["", "from one"]})
    state = ask(address, "recordings/0", {"kinds": {second: "paced"}, "note": ["", "from two"]})[1]
    saved = Corrections(folder / "ectopy-corrections.json").of(read_recording(folder / "in/a.csv"))
    assert [kind for _, kind in saved.kinds] == ["other", "paced"]
    assert saved.note == "from one\nfrom two"
    assert rows_by_name(ask(address, "table.csv")[1])["copy.csv"]["ectopic_beats"] == "1"
    undone = ask(address, "recordings/0", state["undo"])[1]["correction"]
    assert (undone["kinds"], undone["note"]) == ({first: "other"}, "from one")


@pytest.mark.parametrize(
    ("patch", "message"),
    [
        ({"bounds_ms": [1700, 1710]}, b"a QRS lasts 40 to 300 ms"),
        ({"kinds": {"1750": "odd"}}, b"kind is one of"),
        ({"reviewed": "perhaps"}, b"reviewed"),
        ({"beat_ms": float("nan")}, b"a time"),
        ({"colour": 1}, b"no change to a correction"),
        ({"note": 1}, b"no change to a correction"),
    ],
)
def test_a_change_that_makes_no_sense_is_refused_and_not_saved(address, folder, patch, message):
    status, text = ask(address, "recordings/1", patch)
    assert status == 422 and message in text
    assert not (folder / "ectopy-corrections.json").exists()


def test_saved_corrections_that_do_not_fit_can_be_reset(address, folder):
    ask(address, "recordings/1", {"bounds_ms": [1700, 1840]})
    file = folder / "ectopy-corrections.json"
    file.write_text(file.read_text().replace("1840", "99999"))
    assert "do not fit" in ask(address, "recordings/1")[1]["summary"]["sentence"]
    assert ask(address, "recordings/1", {"bounds_ms": None})[1]["row"]["side"] == "RVOT"


def test_the_report_is_served_as_a_page_and_as_pdf(address):
    headline = ask(address, "recordings/1")[1]["summary"]["headline"]
    assert headline.encode() in ask(address, "recordings/1/report.html")[1]
    assert ask(address, "recordings/1/report.pdf")[1].startswith(b"%PDF")


def test_it_does_not_start_on_a_taken_port_a_wrong_file_or_nothing(folder, tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(OutputError, match="in use"),
    ):
        serve_review(folder / "in", tmp_path / "c.json", port=taken.getsockname()[1], browser=False)
    with pytest.raises(InputError, match="is not JSON"):
        serve_review(folder / "in", folder / "in/a.csv", browser=False)
    with pytest.raises(InputError, match="no such file"):
        serve_review(tmp_path / "absent", tmp_path / "c.json", browser=False)


def test_the_browsers_link_works_once_and_sigterm_removes_what_was_unpacked(folder, tmp_path):
    archive = shutil.make_archive(tmp_path / "in", "zip", folder / "in")
    (tmp_path / "tmp").mkdir()
    browser = tmp_path / "browser"
    browser.write_text('#!/bin/sh\necho "$1" > "$0.part" && mv "$0.part" "$0.link"\n')
    browser.chmod(0o755)
    env = os.environ | {"BROWSER": str(browser), "TMPDIR": str(tmp_path / "tmp")}
    with reviewing(archive, cwd=tmp_path, env=env) as address:
        deadline = time.monotonic() + 120
        while not (tmp_path / "browser.link").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        link = (tmp_path / "browser.link").read_text().strip()
        assert link != address and [ask(link)[0], ask(link)[0]] == [302, 403]
        assert list((tmp_path / "tmp").rglob("a.csv"))
    assert not list((tmp_path / "tmp").iterdir())
