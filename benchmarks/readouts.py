"""The error of each readout against n. This takes about five minutes on two cores.

It prints a table of docs/reference/benchmarks.md, and draws docs/reference/readouts.png.
"""

import multiprocessing
import runpy
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qecd

ROOT = Path(__file__).parent.parent
CIRCLE = qecd.levels.TorusRotation([2 * np.pi])
TIMES = np.linspace(0, 1, 51)
WIDTHS = (3, 5, 7, 20)
MOST_CALIBRATED = 0.015
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
sine_window_model = runpy.run_path(str(ROOT / "examples/sine_window.py"))["sine_window_model"]


def errors(model, x, **options):
    estimate = model.run(x, TIMES, seed=1, **options).estimate(np.sin)
    return estimate.mean - estimate.exact


def without_noise():
    """Yield the largest errors on the paper's circle."""
    for name, style, build, readout, shots in [
        ("plain", (ORANGE, "o-"), qecd.embed, "plain", None),
        ("plain, sine window", (PINK, "s-"), sine_window_model, "plain", None),
        ("debiased", None, qecd.embed, "debiased", None),
        ("debiased, 10⁶ shots", (GREEN, "^-"), qecd.embed, "debiased", 10**6),
        ("calibrated, sine window", None, sine_window_model, "calibrated", None),
    ]:
        options = {"readout": readout, "shots": shots}
        yield (
            name,
            style,
            {n: abs(errors(build(CIRCLE, n), 2.5, **options)).max() for n in WIDTHS[:3]},
        )


def with_noise(executor, missed):
    """Yield the RMS errors of the paper's device experiment."""
    for device, readout, qft, widths, style in [
        ("fez", "plain", "unitary", WIDTHS[:3], (ORANGE, "o-")),
        ("fez", "plain", "dynamic", WIDTHS, (ORANGE, "o--")),
        ("fez", "calibrated", "unitary", WIDTHS[:3], (BLUE, "D-")),
        ("fez", "calibrated", "dynamic", WIDTHS, (BLUE, "D--")),
        ("sherbrooke", "calibrated", "unitary", WIDTHS[:2], (GREEN, "^-")),
        ("sherbrooke", "calibrated", "dynamic", WIDTHS[:2], (GREEN, "^--")),
    ]:
        name, row = f"fake_{device}, {readout}, {qft} QFT", {}
        for n in widths:
            model = qecd.embed(CIRCLE, n, preparation="hadamard", qft=qft)
            options = {"backend": f"fake_{device}", "readout": readout, "executor": executor}
            row[n] = np.sqrt(np.mean(errors(model, 0, shots=2**14, **options) ** 2))
            if readout == "calibrated" and row[n] > MOST_CALIBRATED:
                missed.append(f"{name} misses {MOST_CALIBRATED} at n = {n}.")
        yield name, style, row


def show(ax, rows):
    for name, style, row in rows:
        print(f"| {name} |", *(f"{row[n]:#.3g} |" if n in row else "|" for n in WIDTHS), flush=True)
        if style:  # errors of rounding alone would be far off the scale
            colour, line = style
            face = "white" if "--" in line else colour
            ax.plot(list(row), list(row.values()), line, color=colour, mfc=face, label=name)
    ax.set(xscale="log", yscale="log", xlabel="qubits n")
    widths = sorted({n for line in ax.lines for n in line.get_xdata()})
    ax.set_xticks(widths, map(str, widths))
    ax.set_xticks([], minor=True)
    ax.grid(color="0.9")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False, handlelength=3)


def main():
    warnings.filterwarnings("ignore", "stderr leaves out")  # that bias is what is measured
    figure, missed = Figure(figsize=(9, 5.6), layout="constrained"), []
    left, right = figure.subplots(1, 2, sharey=True)
    left.set(title="Without noise", ylabel="largest error of sin θ")
    right.set(title="With simulated noise", ylabel="RMS error of sin θ")
    right.tick_params(labelleft=True)
    print("| |", *(f"n = {n} |" for n in WIDTHS))
    show(left, without_noise())
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as executor:
        show(right, with_noise(executor, missed))
    figure.savefig(ROOT / "docs/reference/readouts.png", dpi=110)
    sys.exit("\n".join(missed) or 0)


if __name__ == "__main__":
    main()
