"""Time each system of `systems.py` here and at an earlier commit: `slowdown.py [COMMIT]`."""

import io
import multiprocessing
import subprocess
import sys
import tarfile
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measuring import Table, seconds

ROOT, RELEASE = Path(__file__).parent.parent, "3ccdde6"


def use(folder):
    sys.path.insert(0, str(folder))
    warnings.simplefilter("ignore")


def names():
    from systems import CASES  # only now, since it imports qecd

    return list(CASES)


def forecast(name):
    import odes
    from systems import CASES

    make, n, coordinates = CASES[name]
    odes.circuit_error(*make(), n, coordinates)


def main(commit=RELEASE):
    table, context = Table(), multiprocessing.get_context("spawn")
    archive = subprocess.check_output(["git", "archive", commit, "qecd"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as earlier, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(earlier, filter="data")
        workers = [ProcessPoolExecutor(1, context, use, [folder]) for folder in (ROOT, earlier)]
        for name, _ in zip(*(worker.submit(names).result() for worker in workers), strict=True):
            tasks = [lambda w=w, name=name: w.submit(forecast, name).result() for w in workers]
            table.ratio(f"{name}: over {commit}", *seconds(*tasks, repeats=5), most=1.2)
    table.exit()


if __name__ == "__main__":
    main(*sys.argv[1:])
