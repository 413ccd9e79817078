"""Forecast the wobble of the Earth's pole from a real record.

The record is the IERS's daily series EOP C04, from the package astropy-iers-data. The fit should
find the year, and the Chandler wobble of about 433 days.
"""

import astropy_iers_data
import matplotlib.pyplot as plt

import qecd

series = qecd.read_series(astropy_iers_data.IERS_B_FILE, value="x")
print(series)

years = series.origin.year + series.times / 365.25
known, later = (years >= 1985) & (years < 2005), (years >= 2005) & (years < 2009)
fit = qecd.fit(series[known])
print(fit)

model = qecd.embed(fit.system, fit.n_qubits)
times = series.times[later][::20]
run = model.run(fit.initial_state, times, shots=10**5, readout="debiased", seed=1)

_, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
ax.plot(years[later], series.values[later], "k", label="measured later")
ax.plot(
    years[later][::20], run.estimate(fit.observable).mean, "o", ms=4, label="circuits' forecast"
)
ax.set(xlabel="year", ylabel="x of the pole (arcseconds)", xticks=range(2005, 2010))
ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
plt.savefig("polar_motion.png")
