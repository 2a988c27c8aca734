"""Images a wide field from many radio channels, with and without the w term, and writes radio.png."""

import matplotlib.pyplot as plt
import numpy as np

import pyibf

# The baselines between 48 antennas, in metres, as the Earth turns them for six hours.
rng = np.random.default_rng(2)
antennas = rng.normal(0, 60, (48, 3)) * (0.6, 1, 0.8)
first, second = np.triu_indices(len(antennas), 1)
baselines = antennas[first] - antennas[second]
sine, cosine = np.sin(-0.9), np.cos(-0.9)  # of the declination
tilt = np.array([[0, 1, 0], [-sine, 0, cosine], [cosine, 0, sine]])
turns = [[[np.cos(h), -np.sin(h), 0], [np.sin(h), np.cos(h), 0], [0, 0, 1]] for h in np.linspace(-0.8, 0.8, 40)]
uvw = np.concatenate([baselines @ (tilt @ turn).T for turn in turns])
# Each is measured in 16 channels. A sample is (u, v, w, wavelengths per metre).
samples = pyibf.Grid(uvw, np.linspace(140e6, 180e6, 16) / 299_792_458)


def phase(direction: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """A direction has the cosines l and m. The last product is the w term."""
    n = np.sqrt(1 - direction[0] ** 2 - direction[1] ** 2)
    return np.asarray(sample[3] * (sample[0] * direction[0] + sample[1] * direction[1] + sample[2] * (n - 1)))


stars = np.array([(east, north) for east in np.linspace(-0.24, 0.24, 5) for north in np.linspace(-0.24, 0.24, 5)])
visibilities = pyibf.Transform(phase, stars, samples).H.apply(np.ones(len(stars), np.float32))

cosines = np.linspace(-0.3, 0.3, 401)
sky = pyibf.Grid(cosines, cosines)
flat = pyibf.Transform("xi3 * (x0*xi0 + x1*xi1)", sky, samples, tol=1e-4, real=True)
wide = pyibf.Transform(phase, sky, samples, tol=1e-4, real=True)
print(wide.report.explain())
images = [op.apply(visibilities) / visibilities.size for op in (flat, wide)]
assert images[0][40, 40] < 0.5 and abs(images[1][40, 40] - 1) < 0.1  # the star in a corner

_, axes = plt.subplots(1, 2, figsize=(8, 4.1), sharey=True, layout="constrained")
for axis, image, title in zip(axes, images, ["without the w term", "with it"], strict=True):
    axis.imshow(image.T, origin="lower", extent=(-0.3, 0.3, -0.3, 0.3), cmap="inferno", vmin=0.03, vmax=0.4)
    axis.set(title=title, xlabel="l")
axes[0].set(ylabel="m")
plt.savefig("radio.png", dpi=90)
