"""The run that most tests send to the stand-in."""

import re

from diagram import CIRCLE

import qecd

MODEL = qecd.embed(CIRCLE, 3, preparation="hadamard")
COMMAND = "run --frequencies 2pi --qubits 3 --x0 2.5 --times 0,1 --observable sin(θ) --shots 100"


def three_jobs(start=MODEL.run, **options):
    return start(2.5, [0.1, 0.2, 0.3], **{"shots": 1000, "backend": "ibm_jakarta", **options})


def many_jobs(count, start=MODEL.run, **options):
    """With `small_jobs`, each time is a job."""
    times = [k / 100 for k in range(count)]
    return start(2.5, times, **{"shots": 1000, "backend": "ibm_jakarta", **options})


def planned_seconds(plan):
    amount, unit = re.search(r"Device time: about ([\d.,]+) (\w+)", str(plan)).groups()
    return float(amount.replace(",", "")) * {"seconds": 1, "minutes": 60}[unit]
