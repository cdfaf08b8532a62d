"""How quickly `ectopy review` answers in a browser, and how long `predict` takes on a cohort.

    python benchmarks/review.py [RECORDINGS]

The recordings are made up: 10 s of WFDB with noise, hum and wander. The review is timed while the
list is still filling in, when every core is busy, and again when it is full.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

TRIALS = 8
PAINTED = "() => new Promise(done => requestAnimationFrame(() => setTimeout(done)))"


def write(folder: Path, count: int) -> None:
    from ectopy.datasets.export import WRITERS
    from tests.ecg.made_up import disturbances, signals

    for k in range(count):
        x = signals("SSESSSLSSESSS" if k % 3 else "SSLSSSLSSSSSS", 1000)[:, :10_000]
        x += disturbances(x.shape[1], 1000, seed=k)
        for name, content in WRITERS["wfdb"](x, f"ecg{k:04}", False).items():
            (folder / name).write_bytes(content)


@contextmanager
def timed(times: list[float]):
    start = time.perf_counter()
    yield
    times.append(time.perf_counter() - start)


def report(what: str, times: list[float], target: str = "") -> None:
    longest = f", at most {max(times):.2f}" * (len(times) > 1)
    print(f"{what:38}{statistics.median(times):6.2f} s{longest}{target}", flush=True)


def visit(page, first: int, when: str) -> None:
    """Open recordings that lie apart, so that none has been fetched ahead, and correct each."""
    opening, correcting = [], []
    for number in range(first, first + 3 * TRIALS, 3):
        with timed(opening), page.expect_response("**/signals/0") as signals:
            page.evaluate(f"location.hash = {number}")
            signals.value.finished()
            page.evaluate(PAINTED)
        before = page.inner_text("#counts")
        with timed(correcting):
            page.keyboard.press("o")
            page.wait_for_function("text => counts.innerText !== text", arg=before)
        page.wait_for_selector("#heart:not(.stale)")
    report(f"a recording opens, {when}", opening, " (target 1 s)")
    report(f"a correction is answered, {when}", correcting, " (target 0.5 s)")
    page.keyboard.press("Escape")


def review(folder: Path, count: int) -> None:
    from tests.browser import chromium
    from tests.cohort import reviewing

    with chromium() as context:
        page, start = context.new_page(), time.perf_counter()
        with reviewing(folder, "--corrections", folder / "corrections.json") as address:
            page.goto(address)
            page.wait_for_selector("#rows tr")
            report(f"the list of {count} shows", [time.perf_counter() - start], " (target 2 s)")
            page.wait_for_selector("#rows svg")
            report("its first answer shows", [time.perf_counter() - start])
            visit(page, count - 3 * TRIALS, "busy")
            if page.get_attribute("#progress", "hidden") is not None:
                print("(the list was full before the last of those)")
            page.wait_for_selector("#progress[hidden]", state="attached", timeout=0)
            report("all answers show", [time.perf_counter() - start])
            visit(page, 1, "idle")


def table(folder: Path, count: int) -> None:
    command, times = [sys.executable, "-m", "ectopy", "predict", ".", "--csv", "table.csv"], []
    with timed(times):
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
    report(f"predict --csv on {count}", times, f" ({count / times[0]:.0f} a second)")


if __name__ == "__main__":
    recordings = int(sys.argv[1]) if sys.argv[1:] else 500
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch), recordings)
        review(Path(scratch), recordings)
        table(Path(scratch), recordings)
