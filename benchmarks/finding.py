"""What it costs to find a torus, in an ODE and in a record. This needs the extra `benchmarks`."""

import functools
import warnings

import numpy as np
from measuring import Table, seconds
from pydmd import HankelDMD
from scipy.integrate import odeint, solve_ivp

import qecd

TOLERANCE = 1e-13  # that of from_ode
# Cycles per day, and amplitudes, of a mixed tide.
TIDES = {1.9322736: 1, 1.0027379: 0.8, 0.9295357: 0.5, 2.0: 0.3, 0.9972621: 0.25, 1.895982: 0.2}
TIDES |= {2.0054758: 0.1, 0.8932441: 0.1, 2.9350115: 0.05, 3.8645472: 0.04}


def van_der_pol(t, y):
    return y[1], (1 - y[0] ** 2) * y[1] - y[0]


def hourly_tide(years):
    """Return tides under red noise, which stands for the weather."""
    rng, days = np.random.default_rng(0), np.arange(8760 * years) / 24
    tide = sum(size * np.cos(2 * np.pi * (f * days + rng.random())) for f, size in TIDES.items())
    weather = np.convolve(rng.normal(size=len(days)), np.exp(-np.arange(500) / 50), "same")
    return days, tide + 0.04 * weather + 0.03 * rng.normal(size=len(days))


def field(columns, rows=2000):
    """Return two travelling waves and their products, at some points of a ring, under noise."""
    rng, t = np.random.default_rng(0), np.arange(rows) * 0.25
    x = np.linspace(0, 2 * np.pi, columns, endpoint=False)
    waves = np.sin(x - t[:, None]) + 0.6 * np.cos(2 * x + np.sqrt(5) / 4 * t[:, None])
    return t, np.exp(0.7 * waves) + 0.02 * rng.normal(size=waves.shape)


def main():
    table, span = Table(), (0, 300 * 6.66328686)
    options = {"rtol": TOLERANCE, "atol": TOLERANCE}
    ours, same_solver, usual_solver = seconds(
        lambda: qecd.from_ode(van_der_pol, [0.1, 0]),
        lambda: odeint(van_der_pol, [0.1, 0], span, tfirst=True, mxstep=10**9, **options),
        lambda: solve_ivp(van_der_pol, span, [0.1, 0], "DOP853", **options),
    )
    table.ratio("Van der Pol: from_ode over 300 periods of odeint", ours, same_solver, most=1)
    table.ratio("Van der Pol: from_ode over 300 periods of DOP853", ours, usual_solver, most=1)

    warnings.filterwarnings("ignore", module="pydmd")
    year, decade = hourly_tide(1), hourly_tide(10)
    ours, theirs, longer = seconds(
        lambda: qecd.fit(*year),
        lambda: HankelDMD(svd_rank=40, d=720).fit(year[1][None]),
        lambda: qecd.fit(*decade),
    )
    table.ratio("A year of hourly tides: fit over HankelDMD", ours, theirs, most=1)
    table.ratio("Ten years over one", longer, ours, most=15)

    fields = {columns: field(columns) for columns in (1, 21, 1000)}
    one, several, many = seconds(*(functools.partial(qecd.fit, *f) for f in fields.values()))
    table.ratio("21 columns of a field over one", several, one, most=5)
    table.ratio("1,000 columns over one", many, one, most=20)
    table.exit()


if __name__ == "__main__":
    main()
