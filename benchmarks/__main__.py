"""Print the table of docs/benchmarks.md. Each topic's `rows()` yields (task, our cost, peer, its cost, target)."""

import importlib
import sys

TOPICS = ("algebra", "evaluation", "simulation", "power_series", "phases", "workloads", "chains", "capacities")


def main():
    print("| task | symasip | peer | its cost | ratio | target |\n| --- | --- | --- | --- | --- | --- |")
    missed = 0
    for topic in sys.argv[1:] or TOPICS:
        for task, ours, peer, theirs, target in importlib.import_module(f"benchmarks.{topic}").rows():
            missed += theirs / ours < target
            print(f"| {task} | {ours:.3g} | {peer} | {theirs:.3g} | {theirs / ours:.3g} | {target:.3g} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
