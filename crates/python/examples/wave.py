"""Steps a pulse through a medium with a slow lens in it, and writes wave.png."""

import matplotlib.pyplot as plt
import numpy as np

import pyibf

size, step = 256, 0.01
place, wavenumber = np.arange(size) / size, np.fft.fftfreq(size, 1 / size)
x = np.array(np.meshgrid(place, place, indexing="ij"))


def speed(x: np.ndarray) -> np.ndarray:
    return np.asarray(1 - 0.4 * np.exp(-((x[0] - 0.5) ** 2 + (x[1] - 0.42) ** 2) / 0.01))


def phase(x: np.ndarray, k: np.ndarray) -> np.ndarray:
    """A plane wave, one step later at the local speed."""
    return np.asarray(np.dot(x, k) - step * speed(x) * np.hypot(k[0], k[1]))


grids = pyibf.Grid(place, place), pyibf.Grid(wavenumber, wavenumber)
op = pyibf.Transform(phase, *grids, tol=1e-4, expected_applies=60)
print(op.report.schedule)

# The pulse has only wavenumbers that point along the second axis, so it travels that way.
pulse = np.exp(-(((x[0] - 0.5) / 0.22) ** 4) - ((x[1] - 0.15) / 0.03) ** 2 + 2j * np.pi * 28 * x[1])
frames = [pulse.astype(np.complex64)]
for _ in range(60):
    frames.append(op.apply(np.fft.fft2(frames[-1], norm="forward").astype(np.complex64)))
assert max(np.abs(frame).max() for frame in frames) > 2  # The lens has focused it.

figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
for axis, number in zip(axes, (10, 35, 60), strict=True):
    axis.imshow(frames[number].real, cmap="RdBu", vmin=-1.5, vmax=1.5)
    axis.contour(speed(x), [0.7, 0.9], colors="gray", linewidths=0.5)
    axis.set(title=f"after {number} steps", xticks=[], yticks=[])
plt.savefig("wave.png", dpi=90)
