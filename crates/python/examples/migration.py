"""Migrates seismic shots with a table of traveltimes, also by least squares, and writes migration.png."""

import matplotlib.pyplot as plt
import numpy as np

import pyibf

# An eikonal solver would fill this table. For a speed that grows with depth, there is a closed form.
nodes = np.linspace(0, 4000, 41), np.linspace(200, 1800, 17), np.linspace(0, 4000, 41)
x, z, surface = np.meshgrid(*nodes, indexing="ij")
speed, gradient = 1800, 0.7
one_way = np.arccosh(1 + gradient**2 * ((x - surface) ** 2 + z**2) / (2 * speed * (speed + gradient * z))) / gradient
table = pyibf.Table(nodes, one_way)

across, depth = np.linspace(0, 4000, 201), np.linspace(200, 1800, 161)
shots, receivers, times = np.linspace(200, 3800, 9), np.linspace(0, 4000, 81), np.arange(700) * 0.004
op = pyibf.delay_and_sum(
    lambda pixel, station: table(*pixel, station[0]) + table(*pixel, station[1]),
    pyibf.Grid(across, depth),
    pyibf.Grid(shots, receivers),
    times,
    weight=lambda pixel, station: np.clip(3 - np.abs(2 * pixel[0] - station[0] - station[1]) / pixel[1], 0, 1),
    band=(4, 35),
    tol=1e-3,
    expected_applies=30,
)
print(op.report.explain())

layers = 500 + 0.05 * across, 1000 + 300 * np.exp(-(((across - 2000) / 400) ** 2)), 1500 + 100 * (across > 2600)
truth = np.sum(np.sinc((depth - np.array(layers)[:, :, None]) / 30) ** 2, axis=0)
gathers = op.H.apply(truth)
migrated = op.apply(gathers)
inverted = op.H.solve(gathers, max_iterations=15, early_stopping=True).values
assert np.corrcoef(inverted.ravel(), truth.ravel())[0, 1] > 0.85

_, axes = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")
axes[0].imshow(gathers[4].T, extent=(0, 4, times[-1], 0), aspect="auto", cmap="gray_r")
axes[0].set(title="the middle shot", xlabel="receiver, km", ylabel="time, s", ylim=(2, 0.3))
for axis, image, title in zip(axes[1:], [migrated, inverted], ["migrated", "by least squares"], strict=True):
    axis.imshow(image.T, extent=(0, 4, 1.8, 0.2), aspect="auto", cmap="gray_r")
    axis.set(title=title, xlabel="km", ylabel="depth, km")
plt.savefig("migration.png", dpi=90)
