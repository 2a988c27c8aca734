"""Images a wide field with a radio interferometer, with and without the w term, and writes radio.png."""

import matplotlib.pyplot as plt
import numpy as np

import pyibf

# The baselines between 48 antennas, in wavelengths, as the Earth turns them for six hours.
rng = np.random.default_rng(2)
antennas = rng.normal(0, 35, (48, 3)) * (0.6, 1, 0.8)
first, second = np.triu_indices(len(antennas), 1)
baselines = antennas[first] - antennas[second]
sine, cosine = np.sin(-0.9), np.cos(-0.9)  # of the declination
tilt = np.array([[0, 1, 0], [-sine, 0, cosine], [cosine, 0, sine]])
turns = [[[np.cos(h), -np.sin(h), 0], [np.sin(h), np.cos(h), 0], [0, 0, 1]] for h in np.linspace(-0.8, 0.8, 120)]
uvw = np.concatenate([baselines @ (tilt @ turn).T for turn in turns])


def phase(direction: np.ndarray, uvw: np.ndarray) -> np.ndarray:
    """A direction has the cosines l and m. The last product is the w term."""
    n = np.sqrt(1 - direction[0] ** 2 - direction[1] ** 2)
    return np.asarray(uvw[0] * direction[0] + uvw[1] * direction[1] + uvw[2] * (n - 1))


stars = np.array([(east, north) for east in np.linspace(-0.24, 0.24, 5) for north in np.linspace(-0.24, 0.24, 5)])
visibilities = pyibf.Transform(phase, stars, uvw).H @ np.ones(len(stars))

cosines = np.linspace(-0.3, 0.3, 401)
sky = pyibf.Grid(cosines, cosines)
flat = pyibf.Transform("x0*xi0 + x1*xi1", sky, uvw, tol=1e-4)
wide = pyibf.Transform(phase, sky, uvw, tol=1e-4)
print(wide.report.explain())
images = [(op @ visibilities).real.reshape(op.target_shape) / len(uvw) for op in (flat, wide)]
assert images[0][40, 40] < 0.5 and abs(images[1][40, 40] - 1) < 0.1  # the star in a corner

_, axes = plt.subplots(1, 2, figsize=(8, 4.1), sharey=True, layout="constrained")
for axis, image, title in zip(axes, images, ["without the w term", "with it"], strict=True):
    axis.imshow(image.T, origin="lower", extent=(-0.3, 0.3, -0.3, 0.3), cmap="inferno", vmin=0.03, vmax=0.4)
    axis.set(title=title, xlabel="l")
axes[0].set(ylabel="m")
plt.savefig("radio.png", dpi=90)
