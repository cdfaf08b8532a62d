"""Every method trained on simulations and scored on patients: the table of docs/baselines.md.

    python benchmarks/baselines.py SIMULATED.h5 PATIENTS.h5 [--method NAME[:OPTION=VALUE,...] ...]

These are the rows "trained on simulations, tested on patients" of `ectopy compare`, at one
training a method instead of ten.
"""

import argparse
import time

from ectopy.ml.baselines.compare import parse_recipe
from ectopy.ml.evaluation import baseline_scores
from ectopy.ml.methods import METHODS, in_words
from ectopy.ml.model import load_model
from ectopy.ml.scores import log_loss, score, votes
from ectopy.ml.sets import scorable

FIGURES = ("balanced_accuracy", "auc")


def figures(scores):
    for name in FIGURES:
        low, high = scores.intervals[name]
        yield f"{getattr(scores, name):.2f} ({low:.2f} to {high:.2f})"


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("simulated")
    parser.add_argument("patients")
    parser.add_argument("--method", action="append")
    arguments = parser.parse_args()
    simulated, patients = scorable(arguments.simulated), scorable(arguments.patients)
    print_row("Method", "It read", "Balanced accuracy", "AUC", "Log loss", "Training, CPU s")
    print("|---" * 6 + "|")
    print_row("The rule V2S/V3R", "the QRS", *figures(baseline_scores(patients)), "", "")
    for name in arguments.method or ["shipped", *METHODS, "zheng:features=conventional"]:
        start = time.process_time()
        model = load_model() if name == "shipped" else parse_recipe(name).fit(simulated)
        seconds = "" if name == "shipped" else f"{time.process_time() - start:.0f}"
        read = in_words(model.reads(patients)) if hasattr(model, "reads") else "the QRS"
        cast = votes(patients, model.p_lvot(patients))
        print_row(f"`{name}`", read, *figures(score(cast)), f"{log_loss(cast):.2f}", seconds)


if __name__ == "__main__":
    main()
