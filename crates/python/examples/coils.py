"""Reconstructs an MRI image from eight coils and a fifth of the radial spokes that one needs, and writes coils.png."""

import matplotlib.pyplot as plt
import numpy as np

import pyibf

size, spokes = 192, 60
axis = np.arange(size) - size // 2
place = axis[:, None] + 1j * axis
radius = np.hypot(place.real / 86, place.imag / 70)
truth = (radius < 1) * (0.4 + 0.6 * (radius > 0.92))
for number, width in enumerate([14, 10, 7, 5, 3.5, 2.5, 1.5]):
    truth += 0.4 * (abs(place - 40 * np.exp(0.9j * number)) < width)

# Each coil hears most of what is near it. A scanner measures these maps, scaled so that their squares add to 1.
maps = 1 / (place - 150 * np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None]) ** 2
maps = (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)

# The samples lie on lines through the origin, in cycles per pixel.
k = np.outer(np.exp(1j * np.pi * np.arange(spokes) / spokes), np.arange(-size, size) / (2 * size)).ravel()
op = pyibf.Transform(lambda k, x: -np.dot(k, x), np.column_stack([k.real, k.imag]), pyibf.Grid(axis, axis), tol=1e-4)
signals = op.apply(maps * truth)
signals += np.random.default_rng(0).normal(size=(*signals.shape, 2)) @ [1, 1j]

# The spokes crowd near the origin, so the plain adjoint is blurred. Weights make up for that.
weights = op.density_weights()
plain, weighted = (np.sum(maps.conj() * op.H.apply(each), axis=0) for each in (signals, weights * signals))

# The solve also uses the differences between the coils to fill the gaps between the spokes.
fit = op.solve(signals, maps=maps, weights=weights, damping=0.03, tol=1e-4)
print(f"{fit.iterations} iterations of {fit.algorithm}; the condition number is {fit.condition:.0f} or more")
assert np.linalg.norm(fit.values - truth) < 0.7 * np.linalg.norm(weighted - truth)

figure, panels = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
images = {"the adjoint": plain / abs(plain).max(), "with density weights": weighted, "the solve": fit.values}
for panel, (title, image) in zip(panels, images.items(), strict=True):
    panel.imshow(abs(image), cmap="gray", vmin=0, vmax=1)
    panel.set(title=title, xticks=[], yticks=[])
plt.savefig("coils.png", dpi=90)
