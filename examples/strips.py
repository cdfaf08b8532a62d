"""Simulate a small data set, add a heart to it, and export labelled rhythm strips.

Run it as `python strips.py`. It writes the set, the strips and a picture in the current folder.
"""

import csv
from pathlib import Path

import wfdb
from matplotlib.figure import Figure

from ectopy import export_dataset, generate, load_study, read_recording

if __name__ == "__main__":  # the workers import this file again
    for hearts in (1, 2):  # the second call simulates only the new heart
        study = load_study(preset="population", hearts=hearts, window_ms=650, placements=1)
        generate(study, "beats.h5", workers=1, force=hearts == 1)
    export_dataset("beats.h5", "strips", strips=20, force=True)

    rows = csv.DictReader(Path("strips/labels.csv").read_text().splitlines())
    patterns = {row["pattern"]: row for row in rows}
    figure = Figure((11, 5.5), layout="constrained")
    panels = figure.subplots(len(patterns), sharex=True)
    for panel, (pattern, row) in zip(panels, sorted(patterns.items()), strict=True):
        path = Path("strips", row["file"])
        lead_ii = read_recording(path).signals[1]
        marks = wfdb.read_annotations(path.with_suffix(".atr"))
        print(f"{pattern}: {''.join(marks.symbols)}")
        panel.plot(lead_ii, "k", linewidth=0.8)
        for at, symbol in zip(marks.sample_indices, marks.symbols, strict=True):
            panel.text(at + 70, 0.85 * lead_ii.max(), symbol, color="tab:red")
        panel.set(ylabel="II, mV", xmargin=0)
        panel.set_title(f"{pattern} {row['site']}", loc="left", fontsize=10)
    figure.supxlabel("ms", fontsize=10)
    figure.savefig("strips.png")
