"""Time and memory of each command and of its Python function, at its usual size and ten times that.

    python benchmarks/commands.py [NAME ...] [--earlier COMMIT] [--scale N ...] [--no-functions]

Each run is a process of its own, beside one of release 1.1.0, which is taken from git. A command's
time includes starting Python; a function's is that of its first call. Memory is that of the largest
process. Both releases get the same inputs, and have compiled their solvers, except in `first-run`.
All of it takes about two hours on two cores. holter.py and review.py time those two subjects.
"""

import argparse
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
RELEASE_1_1_0 = "dd7e96b"
PATTERN, FS = "SSESSSLSSESS", 1000  # 9.6 s of sinus beats and ectopic beats of two shapes
BEATS_A_PATIENT, ROW_MS = 1000, 2000


class Operation(NamedTuple):
    """`{n}` stands for the size, and `{x}` for the input that `make(path, n)` writes."""

    size: int
    unit: str
    command: str
    call: str
    make: str = ""
    grows: bool = True


def generating(preset: str, hearts: int, workers: int = 2, grows: bool = True) -> Operation:
    command = f"generate --preset {preset} --hearts {{n}} --workers {workers} -o out.h5"
    call = f"generate(load_study(preset='{preset}', hearts={{n}}), 'out.h5', workers={workers})"
    return Operation(hearts, "hearts", command, call, grows=grows)


def on_rows(command: str, call: str) -> Operation:
    return Operation(2496, "rows", command, call, "simulated")


def on_seconds(command: str, call: str) -> Operation:
    return Operation(10, "s", command + " {x}/0.hea", call.format("'{x}/0.hea'"), "recording")


DEMO = Operation(4, "hearts", "run --hearts {n} -o out", "run(load_study(hearts={n}), 'out')")
OPERATIONS = {
    "first-run": DEMO._replace(grows=False),
    "run": DEMO,
    "population": generating("population", 40),
    "one-worker": generating("population", 40, workers=1),
    "standard": generating("standard", 2),
    "paper": generating("paper", 1, grows=False),
    "simulate": Operation(
        300,
        "ms",
        "simulate --site lcc --window {n} -o out",
        "simulate_to_folder(0, 'lcc', 'out', Settings(window_ms={n}))",
    ),
    "mesh": Operation(
        2,
        "voxels a mm³",
        "mesh --resolution {mm} -o out.vtu",
        "mesh_heart(0, ['out.vtu'], Settings(resolution_mm={mm}))",
    ),
    "verify": Operation(1, "sphere", "verify torso", "verify_torso()", grows=False),
    "train": on_rows("train {x} -o out.ectopy", "train('{x}')"),
    "train-svm": on_rows("train {x} --method svm-raw -o out.ectopy", "train('{x}', 'svm-raw')"),
    "compare": on_rows("compare {x} --method svm-raw -o out", "compare('{x}', 'out', ['svm-raw'])"),
    "study": on_rows("study {x} -o out", "study('{x}', 'out')"),
    "info": on_rows("info {x}", "describe_file('{x}')"),
    "export": on_rows("export {x} -o out", "export_dataset('{x}', 'out')"),
    "evaluate": Operation(
        10_000, "beats", "evaluate shipped {x}", "evaluate('shipped', '{x}')", "holters"
    ),
    "import": Operation(
        300, "files", "import {x} -o out.h5", "import_recordings(['{x}'], 'out.h5')", "recordings"
    ),
    "predict-many": Operation(
        300, "files", "predict {x}/*.hea --json", "predict_files(['{x}'])", "recordings"
    ),
    "predict": on_seconds("predict", "predict({})"),
    "beats": on_seconds("beats", "find_beats(read_recording({}))"),
    "locate": on_seconds("locate", "locate({})"),
    "match": Operation(
        12,
        "files",
        "match {x}/0.hea {x}/*.hea",
        "match_paced('{x}/0.hea', ['{x}'])",
        "recordings",
    ),
}
TIMED_CALL = """
import time, ectopy
for name in compile({call!r}, "", "eval").co_names:
    globals()[name] = getattr(ectopy, name)
if __name__ == "__main__":
    start = time.perf_counter()
    {call}
    print("\\n", time.perf_counter() - start)
"""


class Inputs:
    """Writes what the operations read. Data sets are the earlier release's, which both can open."""

    def __init__(self, folder: Path, earlier: Path) -> None:
        self.folder, self.earlier = folder, earlier

    def path(self, kind: str, size: int) -> Path:
        path = self.folder / f"{kind}-{size}{'' if 'recording' in kind else '.h5'}"
        if not path.exists():
            # In a process of its own, since a child's peak memory starts from its parent's.
            writer = multiprocessing.Process(target=getattr(self, kind), args=(path, size))
            writer.start()
            writer.join()
        return path

    def simulated(self, path: Path, rows: int) -> None:
        hearts = -(-rows // 156)
        measure(self.earlier, f"-m ectopy generate --preset population --hearts {hearts} -o {path}")

    def recordings(self, path: Path, files: int, patterns: int = 1) -> None:
        sys.path.insert(0, str(ROOT))
        from ectopy.datasets.export import wfdb_files
        from tests.ecg.made_up import disturbances, signals

        path.mkdir()
        clean = signals(PATTERN * patterns, FS)
        for k in range(files):
            x = clean + disturbances(clean.shape[1], FS, seed=k)
            for name, content in wfdb_files(x, str(k), False).items():
                (path / name).write_bytes(content)

    def recording(self, path: Path, seconds: int) -> None:
        self.recordings(path, 1, seconds // 10)

    def holters(self, path: Path, beats: int) -> None:
        """Patients of 1,000 equal beats, in rows as long as `import` makes them."""
        from ectopy.datasets.file import CLINICAL, DatasetWriter, read_dataset

        data = read_dataset(self.path("simulated", 2496))
        with DatasetWriter(path) as writer:
            for patient in range(beats // BEATS_A_PATIENT):
                one = data.take([13 * patient % len(data)])
                ecg = one.ecg.take(range(ROW_MS), axis=2, mode="clip")
                long = {"ecg": ecg, "sinus": ecg, "sinus_qrs": one.qrs, "subject": [str(patient)]}
                one = replace(one, **long, kind=CLINICAL, config="{}", parameters={})
                writer.append(one.take([0] * BEATS_A_PATIENT))


class Cost(NamedTuple):
    seconds: float
    cpu_s: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} | {self.cpu_s:.1f} | {self.gigabytes:.2f}"


def measure(release: Path, arguments: str, call: str = "", cold: bool = False) -> Cost | None:
    """Of Python with these arguments, or of a `call`, in an empty folder; None if it fails."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "call.py").write_text(TIMED_CALL.format(call=call))
        environment = os.environ | {"PYTHONPATH": str(release)}
        environment |= {"NUMBA_CACHE_DIR": f"{folder}/cache"} if cold else {}
        command, start = f'exec "{sys.executable}" {arguments} 2>errors', time.perf_counter()
        options = {"cwd": folder, "env": environment, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, shell=True, **options) as process:
            printed, (_, status, used) = process.stdout.read(), os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            print(release, Path(folder, "errors").read_text()[-200:], file=sys.stderr)
            return None
    peak = used.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return Cost(float(printed.split()[-1]) if call else seconds, sum(used[:2]), peak)


def row(name: str, scale: int, inputs: Inputs, functions: bool) -> str:
    operation, cold = OPERATIONS[name], name == "first-run"
    size = scale * operation.size
    too_large = name == "evaluate" and scale > 1  # release 1.1.0 would need 23 GB
    releases = ROOT, None if too_large else inputs.earlier
    words = {"n": size, "mm": round(size ** (-1 / 3), 2)}
    words["x"] = operation.make and inputs.path(operation.make, size)
    command, call = f"-m ectopy {operation.command}".format(**words), operation.call.format(**words)
    now, before = (release and measure(release, command, cold=cold) for release in releases)
    cells = [name, f"{size:,} {operation.unit}", *(cost or "– | – | –" for cost in (now, before))]
    cells.append(f"{before.seconds / now.seconds:.2f}" if now and before else "–")
    for release in releases:
        cost = functions and release and measure(release, "call.py", call, cold)
        cells.append(f"{cost.seconds:.2f}" if cost else "–")
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(OPERATIONS))
    parser.add_argument("--earlier", default=RELEASE_1_1_0, metavar="COMMIT")
    parser.add_argument("--scale", type=int, nargs="+", default=[1, 10], metavar="N")
    parser.add_argument("--no-functions", dest="functions", action="store_false")
    parser.add_argument("--compiled", dest="warm", action="store_false", help="skip the warm-up")
    parser.add_argument("--folder", type=Path, default=ROOT / "out/commands", help="keeps inputs")
    given = parser.parse_args()
    if unknown := set(given.names) - set(OPERATIONS):
        parser.error(f"there is no operation {unknown.pop()}")
    inputs = Inputs(given.folder.absolute(), given.folder.absolute() / given.earlier)
    if not inputs.earlier.exists():
        inputs.folder.mkdir(parents=True, exist_ok=True)
        archive = inputs.earlier.with_suffix(".tar")
        subprocess.run(["git", "archive", "-o", archive, given.earlier], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, inputs.earlier)
    for release, preset in product((ROOT, inputs.earlier), ("population", "demo") * given.warm):
        measure(release, f"-m ectopy generate --preset {preset} --hearts 1 --site lcc -o x.h5")
    print("| | Size | s | CPU s | GB | Earlier: s | CPU s | GB | Ratio | Function, s | Earlier |")
    print("|---" * 11 + "|")
    for name in given.names or OPERATIONS:
        for scale in given.scale:
            if scale == 1 or OPERATIONS[name].grows:
                print(row(name, scale, inputs, given.functions), flush=True)


if __name__ == "__main__":
    main()
