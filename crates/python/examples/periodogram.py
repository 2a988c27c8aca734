"""Finds the period of a variable star that was seen only at night, and writes periodogram.png."""

import matplotlib.pyplot as plt
import numpy as np

import pyibf

rng = np.random.default_rng(1)
nights = rng.choice(1500, 300, replace=False)
days = np.repeat(nights, 5) + rng.uniform(-0.15, 0.15, 5 * len(nights))
period = 0.5731
brightness = np.exp(np.sin(2 * np.pi * days / period)) + rng.normal(0, 1, len(days))

# A peak is 1/1500 cycles a day wide, so the frequencies lie ten times closer than that.
frequencies = np.linspace(0.05, 10, 150_000)
op = pyibf.Transform(lambda f, t: -f[0] * t[0], frequencies, days)
power = np.abs(op @ (brightness - brightness.mean())) ** 2 / len(days)
found = 1 / frequencies[power.argmax()]
print(op.report.explain())
print(f"period: {found:.4f} days")
assert abs(found - period) < 1e-4

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), width_ratios=(2, 1), layout="constrained")
left.plot(frequencies, power, linewidth=0.7)
left.set(xlabel="cycles a day", ylabel="power")
right.plot(days / found % 1, brightness, ".", markersize=2)
right.set(xlabel=f"share of the period, {found:.4f} days", ylabel="brightness")
plt.savefig("periodogram.png", dpi=90)
