"""The time that `ectopy study` takes, and the table of results in docs/study.md.

python benchmarks/analyses.py SIM.h5 [OUTSIDE.h5] [--shuffle-labels] [--keep DIR]
"""

import argparse
import resource
import tempfile
import time

import numpy as np

from ectopy.report.study import VARIANTS
from ectopy.workflows.experiments import study


def cells(*entries, key="balanced_accuracy"):
    return " / ".join("–" if entry is None else f"{entry[key]:.3f}" for entry in entries)


def table(results):
    """The rows of the Markdown table: figure, ours, the paper's."""
    ((tested, summary),) = results["lead_summary"].items()
    for ours, paper in zip(results["table_2"][:6], results["paper"]["table_2"], strict=False):
        figures = cells(ours["by_row"], ours["by_subject"], ours["tests"].get(tested))
        theirs = f"{paper['cross_validation']:.2f} / – / {paper['ds334']:.2f}"
        yield VARIANTS[ours["variant"]], figures, theirs
    for name, part, key in (
        ("Pace mapping", results["pace_mapping"], "balanced_accuracy"),
        ("Regions, top-1", results["regions"], "top_1"),
        ("Regions, top-2", results["regions"], "top_2"),
    ):
        yield name, cells(None, part["by_subject"], part["tests"].get(tested), key=key), ""
    subsets = [entry["balanced_accuracy"][tested] for entry in results["lead_subsets"]]
    yield "Mean of the lead subsets", f"{np.mean(subsets):.3f}", ""
    leads = ", ".join(entry["lead"] for entry in summary["leads"][:4])
    yield "Best leads, over their subsets", leads, "V2, V3"
    samples = ", ".join(str(entry["sample"]) for entry in results["v2_samples"]["ranking"][:3])
    yield "Best samples of V2", samples, "7, 2, 6"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("simulated")
    parser.add_argument("outside", nargs="?", default=())
    parser.add_argument("--shuffle-labels", action="store_true")
    parser.add_argument("--keep", metavar="DIR", help="where to leave the report")
    args = parser.parse_args()
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or scratch
        results = study(args.simulated, folder, args.outside, shuffle_labels=args.shuffle_labels)
    print("| Figure | By row / by heart / outside set | Paper: five folds / – / DS-334 |")
    print("|---|---|---|")
    for row in table(results):
        print(f"| {' | '.join(row)} |")
    seconds = time.perf_counter() - start
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"\n{seconds:.0f} s ({time.process_time():.0f} s of CPU), {peak_gb:.1f} GB")
