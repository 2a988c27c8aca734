"""Migrates a seismic section with a table of traveltimes, also by least squares, and writes migration.png."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse.linalg

import pyibf

# An eikonal solver would fill this table. For a speed that grows with depth, there is a closed form.
nodes = np.linspace(0, 4000, 41), np.linspace(200, 1800, 17), np.linspace(0, 4000, 41)
x, z, surface = np.meshgrid(*nodes, indexing="ij")
speed, gradient = 1800, 0.7
one_way = np.arccosh(1 + gradient**2 * ((x - surface) ** 2 + z**2) / (2 * speed * (speed + gradient * z))) / gradient
table = pyibf.Table(nodes, one_way)

across, depth = np.linspace(0, 4000, 201), np.linspace(200, 1800, 161)
stations, times = np.linspace(0, 4000, 201), np.arange(600) * 0.004
op = pyibf.delay_and_sum(
    lambda pixel, station: 2 * table(pixel[0], pixel[1], station[0]),
    pyibf.Grid(across, depth),
    stations,
    times,
    weight=lambda pixel, station: np.clip(3 - 2 * np.abs(pixel[0] - station[0]) / pixel[1], 0, 1),
    band=(4, 35),
    tol=1e-3,
    expected_applies=40,
)
print(op.report.explain())

layers = 500 + 0.05 * across, 1000 + 300 * np.exp(-(((across - 2000) / 400) ** 2)), 1500 + 100 * (across > 2600)
truth = np.sum(np.sinc((depth - np.array(layers)[:, :, None]) / 30) ** 2, axis=0).ravel()
section = op.H @ truth
migrated = op @ section
inverted = scipy.sparse.linalg.lsqr(op.H, section, iter_lim=15)[0]
assert np.corrcoef(inverted, truth)[0, 1] > np.corrcoef(migrated, truth)[0, 1] > 0.5

_, axes = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")
axes[0].imshow(section.reshape(op.source_shape).T, extent=(0, 4, times[-1], 0), aspect="auto", cmap="gray_r")
axes[0].set(title="the section", xlabel="km", ylabel="time, s", ylim=(1.8, 0.3))
for axis, image, title in zip(axes[1:], [migrated, inverted], ["migrated", "by least squares"], strict=True):
    axis.imshow(image.reshape(op.target_shape).T, extent=(0, 4, 1.8, 0.2), aspect="auto", cmap="gray_r")
    axis.set(title=title, xlabel="km", ylabel="depth, km")
plt.savefig("migration.png", dpi=90)
