"""Finds the period of a variable star with the Lomb–Scargle periodogram, and writes periodogram.png."""

import matplotlib.pyplot as plt
import numpy as np
from astropy.timeseries import LombScargle

import pyibf

rng = np.random.default_rng(1)
nights = rng.choice(1500, 300, replace=False)
days = np.repeat(nights, 5) + rng.uniform(-0.15, 0.15, 5 * len(nights))
period, uncertainty = 0.5731, rng.uniform(0.5, 1.5, len(days))
brightness = np.exp(np.sin(2 * np.pi * days / period)) + rng.normal(0, uncertainty)
weights = uncertainty**-2 / np.sum(uncertainty**-2)
varying = brightness - weights @ brightness

# A peak is 1/1500 cycles a day wide, so the frequencies lie ten times closer than that.
frequencies = np.linspace(0.05, 10, 150_000)
op = pyibf.Transform(lambda f, t: f[0] * t[0], frequencies, days, tol=1e-9)
of_data, of_weights = op.apply([weights * varying, weights])
of_weights_twice = op.replace(targets=2 * frequencies).apply(weights)

# The share of the variance that a sine wave and a constant explain. With z = exp(2πi f t) less its mean, the fit needs
# the means of |z|² and of z².
size, square = 1 - np.abs(of_weights) ** 2, of_weights_twice - of_weights**2
explained = 2 * (size * np.abs(of_data) ** 2 - (square.conj() * of_data**2).real) / (size**2 - np.abs(square) ** 2)
power = explained / (weights @ varying**2)

found = 1 / frequencies[power.argmax()]
difference = np.abs(power[::100] - LombScargle(days, brightness, uncertainty).power(frequencies[::100], method="slow"))
print(f"period: {found:.4f} days; the power is within {difference.max():.0e} of astropy's exact sums")
assert abs(found - period) < 1e-4 and difference.max() < 1e-8

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), width_ratios=(2, 1), layout="constrained")
left.plot(frequencies, power, linewidth=0.7)
left.set(xlabel="cycles a day", ylabel="share of the variance")
right.plot(days / found % 1, brightness, ".", markersize=2)
right.set(xlabel=f"share of the period, {found:.4f} days", ylabel="brightness")
plt.savefig("periodogram.png", dpi=90)
