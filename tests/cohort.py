"""Made-up recordings in files, and `ectopy review` at work on them."""

import csv
import io
import subprocess
import sys
from contextlib import contextmanager

import numpy as np

from tests.ecg.made_up import disturbances, signals, table

RIGHT, LEFT, BOTH, NONE = "SSESSSESSESS", "SSLSSSLSSSSS", "SSESSSLSSESS", "SSSSSSSSSSSS"
ODD_NAME = "=<img src=x onerror=alert(1)> $x_$ Müller.csv"


def save(path, pattern, seed=0, scale=1):
    """A recording at 500 Hz, with its times in a column. Its beats are those of `made_up.WAVES`."""
    x = scale * signals(pattern)
    return save_signals(path, x + 0.3 * disturbances(x.shape[1], 500, seed=seed))


def save_signals(path, x):
    header = "time_s I II III aVR aVL aVF V1 V2 V3 V4 V5 V6".split()  # noqa: SIM905
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(table(np.vstack([np.arange(x.shape[1]) / 500, x]), header), "utf-8")
    return path


def rows_by_name(content):
    """A table's rows, under their files' names."""
    rows = csv.DictReader(io.StringIO(content.decode(), newline=""))
    return {row["file"].rpartition("/")[2]: row for row in rows}


@contextmanager
def reviewing(*arguments, cwd=None, env=None):
    """Run `ectopy review`, and give the address that it prints."""
    command = [sys.executable, "-m", "ectopy", "review", *map(str, arguments)]
    command += [] if env and "BROWSER" in env else ["--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=cwd, env=env) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()
    assert server.returncode == 130
