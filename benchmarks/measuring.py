"""Timers and the table that the benchmarks share."""

import multiprocessing
import os
import platform
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version


def seconds(*tasks, repeats=3):
    """Return the best time of each task. They take turns, so that a busy spell hits all alike."""
    best = [float("inf")] * len(tasks)
    for _ in range(repeats):
        for k, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[k] = min(best[k], time.perf_counter() - start)
    return best


def peak_megabytes(task, *arguments):
    """Return the peak resident memory of a new process that does only this task."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_peak_after, task, *arguments).result()


def _peak_after(task, *arguments):
    task(*arguments)
    if sys.platform == "linux":  # there, getrusage would inherit the parent's peak
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


class Table:
    """Prints each figure beside its target, and remembers whether all were met."""

    def __init__(self):
        self.all_met = True
        libraries = ", ".join(f"{name} {version(name)}" for name in ("qiskit", "qiskit-aer"))
        python = platform.python_version()
        print(f"{os.cpu_count()} {platform.machine()} cores, Python {python}, {libraries}\n")

    def row(self, name, value, detail="", *, least=None, most=None):
        met = (least is None or value >= least) and (most is None or value <= most)
        self.all_met &= met
        target = f"at least {least:g}" if least else f"at most {most:g}" if most else ""
        if least and most:
            target = f"{least:g} to {most:g}"
        verdict = "" if met else "MISSED"
        print(f"{name:<62}{value:>10.4g}  {target:<14}{verdict:<7}{detail}", flush=True)

    def ratio(self, name, first, second, **target):
        self.row(name, first / second, f"{first:.3g} s / {second:.3g} s", **target)

    def exit(self):
        sys.exit(0 if self.all_met else 1)
