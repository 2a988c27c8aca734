"""Finds the reflections in a seismic gather by a hyperbolic Radon transform, and writes radon.png."""

import matplotlib.pyplot as plt
import numpy as np

import pyibf

time, offset = np.arange(1024) * 0.004, np.linspace(0, 4, 256)
gather = np.zeros((len(time), len(offset)))
for tau, slowness in (0.6, 0.55), (1.3, 0.45), (2.0, 0.36), (2.8, 0.3):
    delay = (np.pi * 12 * (time[:, None] - np.hypot(tau, slowness * offset))) ** 2
    gather += (1 - 2 * delay) * np.exp(-delay)

taus, slownesses = np.linspace(0, 3.5, 512), np.linspace(0.2, 0.7, 256)
op = pyibf.delay_and_sum(
    "hypot(x0, x1 * xi)", pyibf.Grid(taus, slownesses), offset, time, band=(0, 40), analytic=True, tol=1e-4
)
panel = np.abs(op.apply(gather.T))
print(op.report.explain())

_, (left, right) = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
left.pcolormesh(offset, time, gather, cmap="gray_r")
left.set(xlabel="offset, km", ylabel="time, s", ylim=(3.5, 0))
right.pcolormesh(slownesses, taus, panel, cmap="inferno")
right.set(xlabel="slowness, s/km", ylabel="τ, s", ylim=(3.5, 0))
plt.savefig("radon.png", dpi=90)
