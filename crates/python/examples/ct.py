"""Reconstructs a slice from fan-beam X-rays by filtered back-projection, and writes ct.png."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.signal

import pyibf

# The source circles at this radius. The detector is flat, and its places are scaled to a line through the centre.
RADIUS = 3.0
views, places = np.arange(360) * np.pi / 180, np.linspace(-1.7, 1.7, 481)
discs = [(0, 0, 0.9, 1.0), (0, 0, 0.82, -0.6), (-0.3, 0.2, 0.25, 0.2), (0.35, 0.1, 0.15, -0.2), (0.1, -0.5, 0.05, 0.5)]


def magnification(pixel: np.ndarray, view: np.ndarray) -> np.ndarray:
    return np.asarray(RADIUS / (RADIUS - pixel[0] * np.cos(view[0]) - pixel[1] * np.sin(view[0])))


def place(pixel: np.ndarray, view: np.ndarray) -> np.ndarray:
    """Where the ray through a pixel meets the detector. It stands in for the delay."""
    return np.asarray(magnification(pixel, view) * (pixel[1] * np.cos(view[0]) - pixel[0] * np.sin(view[0])))


# Each ray sums the densities along its chords through the discs.
cosines, sinogram = RADIUS / np.hypot(RADIUS, places), np.zeros((len(views), len(places)))
for *centre, radius, density in discs:
    seen = np.array(centre), views[None, :, None]
    misses = (place(*seen) - places) / magnification(*seen) * cosines
    sinogram += 2 * density * np.sqrt(np.maximum(0, radius**2 - misses**2))

# The ramp filter of Shepp and Logan, with the steps of both integrals in it.
lags = np.arange(1 - len(places), len(places))
ramp = views[1] / (np.pi**2 * (places[1] - places[0]) * (1 - 4 * lags**2))
filtered = scipy.signal.fftconvolve(sinogram * cosines, ramp[None], mode="same")

axis = np.linspace(-1, 1, 256)
op = pyibf.delay_and_sum(
    place, pyibf.Grid(axis, axis), views, places, weight=lambda x, s: magnification(x, s) ** 2, tol=1e-3
)
image = op.apply(filtered)
print(op.report.explain())
assert abs(image[120:136, 70:86].mean() - 0.4) < 0.01

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.9), layout="constrained")
left.imshow(sinogram, extent=(-1.7, 1.7, 360, 0), aspect="auto", cmap="gray")
left.set(xlabel="place on the detector", ylabel="view, degrees")
right.imshow(image.T, extent=(-1, 1, -1, 1), origin="lower", vmin=0, vmax=1, cmap="gray")
plt.savefig("ct.png", dpi=90)
