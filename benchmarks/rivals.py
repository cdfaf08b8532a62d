"""Every method trained on a data set's first 8 hearts, and scored on its next 3.

    ectopy generate --preset population --hearts 11 --window 600 -o hearts.h5
    python benchmarks/rivals.py hearts.h5 [--method NAME[:OPTION=VALUE,...] ...]
    python benchmarks/rivals.py DS-2496.h5 --whole

About 4 minutes on two cores. `--whole` times zheng on all rows instead, in under a minute.
Each method runs in a fresh process, so its time holds its imports and its memory is its own.
"""

import argparse
import multiprocessing
import resource
import sys
import time

import numpy as np

from ectopy.datasets.file import read_dataset
from ectopy.ml.baselines.compare import parse_entrant
from ectopy.ml.evaluation import evaluate
from ectopy.ml.methods import METHODS
from ectopy.ml.rules import apply_rules
from ectopy.ml.training import train

TRAINING_HEARTS, TEST_HEARTS = 8, 3
COLUMNS = ("balanced_accuracy", "accuracy", "sensitivity", "specificity", "auc")


def split(path):
    data = read_dataset(path)
    hearts = list(dict.fromkeys(data.subject))
    if len(hearts) < TRAINING_HEARTS + TEST_HEARTS:
        sys.exit(f"{path}: has {len(hearts)} hearts, and 11 are needed")
    parts = hearts[:TRAINING_HEARTS], hearts[TRAINING_HEARTS:][:TEST_HEARTS]
    return [data.take(np.isin(data.subject, part)) for part in parts]


def measure(path, name, whole):
    data, test = (read_dataset(path), None) if whole else split(path)
    entrant = parse_entrant(name)
    start = time.perf_counter()
    model = train(data, entrant.method, options=entrant.training.options)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    scores = {} if whole else vars(evaluate(model, test))
    figures = "".join(f"{column} {scores[column]:.2f}, " for column in COLUMNS if scores)
    return f"{name}: {figures}{len(data):,} rows in {seconds:.0f} s, peak {gigabytes:.1f} GB"


def rule_line(test):
    results = apply_rules(test, np.arange(len(test)))
    right = next(r.sides for r in results if r.rule.name == "v2s-v3r") == test.side
    left, other = right[test.side == "LVOT"].mean(), right[test.side == "RVOT"].mean()
    figures = ((left + other) / 2, right.mean(), left, other)
    return "v2s-v3r: " + ", ".join(f"{c} {f:.2f}" for c, f in zip(COLUMNS, figures, strict=False))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data")
    parser.add_argument("--method", action="append")
    parser.add_argument("--whole", action="store_true")
    arguments = parser.parse_args()
    if not arguments.whole:
        print(rule_line(split(arguments.data)[1]), flush=True)
    every = ["zheng"] if arguments.whole else [*METHODS, "zheng:features=conventional"]
    for name in arguments.method or every:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(measure, (arguments.data, name, arguments.whole)), flush=True)


if __name__ == "__main__":
    main()
