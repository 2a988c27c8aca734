"""Finds the reflections in a seismic gather by a hyperbolic Radon transform, and writes radon.png."""

import matplotlib.pyplot as plt
import numpy as np

import pyibf

time, offset = np.arange(1024) * 0.004, np.linspace(0, 4, 256)
gather = np.zeros((len(time), len(offset)))
for tau, slowness in (0.6, 0.55), (1.3, 0.45), (2.0, 0.36), (2.8, 0.3):
    delay = (np.pi * 12 * (time[:, None] - np.hypot(tau, slowness * offset))) ** 2
    gather += (1 - 2 * delay) * np.exp(-delay)

# In the frequency domain, the sum along a hyperbola is an oscillatory sum.
frequency, spectrum = np.fft.rfftfreq(len(time), 0.004)[:160], np.fft.rfft(gather, axis=0)[:160]
taus, slownesses = np.linspace(0, 3.5, 512), np.linspace(0.2, 0.7, 256)
op = pyibf.Transform(
    "xi0 * sqrt(x0^2 + (x1 * xi1)^2)", pyibf.Grid(taus, slownesses), pyibf.Grid(frequency, offset), tol=1e-4
)
panel = np.abs(op @ spectrum.ravel()).reshape(op.target_shape)
print(op)

_, (left, right) = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
left.pcolormesh(offset, time, gather, cmap="gray_r")
left.set(xlabel="offset, km", ylabel="time, s", ylim=(3.5, 0))
right.pcolormesh(slownesses, taus, panel, cmap="inferno")
right.set(xlabel="slowness, s/km", ylabel="τ, s", ylim=(3.5, 0))
plt.savefig("radon.png", dpi=90)
