"""Reconstructs a spiral MRI scan with six coils, with and without its field map, and writes mri.png."""

import matplotlib.pyplot as plt
import numpy as np

import pyibf

size = 128
row, column = np.mgrid[-size // 2 : size // 2, -size // 2 : size // 2]
radius = np.hypot(row / 56, column / 46)
head = radius < 1
bars = (np.sin(column * (0.5 + (row + 40) / 90)) > 0) & (abs(row) < 36) & (abs(column) < 24)
truth = head * (0.4 + 0.6 * (radius > 0.9) + 0.5 * bars)
# How far each pixel is off resonance, in hertz.
field = 110 * np.exp(-(np.hypot(row + 22, column - 8) ** 2) / 500) - 0.5 * column

# Each coil hears most of the part of the head that is near it.
around = np.exp(2j * np.pi * np.arange(6) / 6)[:, None]
coils = (around * np.exp(-np.abs(row[head] + 1j * column[head] - 70 * around) / 70)).astype(np.complex64)

# Eight arms of 25 ms wind out to half a cycle per pixel. That is too few for one coil alone.
progress = np.linspace(0, 1, 2500)
k = (0.5 * progress * np.exp(2j * np.pi * (6 * progress + np.arange(8)[:, None] / 8))).ravel()
samples = np.column_stack([k.real, k.imag, np.tile(0.025 * progress, 8)])


def scanner(offsets: np.ndarray) -> pyibf.Transform:
    """From the pixels of the head to the samples. A sample is (k₀, k₁, time), a pixel (row, column, offset)."""
    pixels = np.column_stack([row[head], column[head], offsets[head]])
    return pyibf.Transform(lambda s, p: -np.dot(s, p), samples, pixels, tol=1e-4, expected_applies=360)


def reconstruct(op: pyibf.Transform) -> np.ndarray:
    """The image that explains the signals of all coils."""
    image = np.zeros(head.shape)
    image[head] = np.abs(op.solve(signals, maps=coils, max_iterations=30, early_stopping=True).values)
    return image


with_map = scanner(field)
print(with_map.report.explain())
signals = with_map.apply(coils * truth[head].astype(np.float32))
blurred, sharp = reconstruct(scanner(np.zeros(head.shape))), reconstruct(with_map)
assert np.linalg.norm(sharp - truth) < 0.5 * np.linalg.norm(blurred - truth)

figure, axes = plt.subplots(1, 3, figsize=(9, 3.1), layout="constrained")
figure.colorbar(axes[0].imshow(np.where(head, field, np.nan), cmap="viridis"), label="Hz", shrink=0.8)
axes[1].imshow(blurred, cmap="gray", vmin=0, vmax=1.1)
axes[2].imshow(sharp, cmap="gray", vmin=0, vmax=1.1)
for axis, title in zip(axes, ["field map", "without it", "with it"], strict=True):
    axis.set(title=title, xticks=[], yticks=[])
plt.savefig("mri.png", dpi=90)
