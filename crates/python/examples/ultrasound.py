"""Forms an ultrasound image of a cyst and some wires from three plane waves, and writes ultrasound.png."""

import matplotlib.pyplot as plt
import numpy as np

import pyibf

SPEED = 1540.0


def delay(pixel: np.ndarray, station: np.ndarray) -> np.ndarray:
    """A station is the angle of a wave, and the place of the element that hears it."""
    down = pixel[0] * np.sin(station[0]) + pixel[1] * np.cos(station[0])
    return np.asarray((down + np.hypot(pixel[0] - station[1], pixel[1])) / SPEED)


def aperture(pixel: np.ndarray, station: np.ndarray) -> np.ndarray:
    """A pixel hears the elements within an f-number of 1.5."""
    return np.where(np.abs(pixel[0] - station[1]) < pixel[1] / 3, 1.0, 0.0)


stations = pyibf.Grid(np.radians([-6, 0, 6]), 0.3e-3 * np.arange(-48, 48))
times = np.arange(1300) / 25e6

# The adjoint turns scatterers into traces.
rng = np.random.default_rng(3)
wires = np.column_stack([np.full(4, 6e-3), np.linspace(10e-3, 26e-3, 4)])
tissue = rng.uniform((-12e-3, 5e-3), (12e-3, 30e-3), (30_000, 2))
strengths = np.append(rng.normal(size=len(tissue)) * (np.hypot(*(tissue - (-4e-3, 18e-3)).T) > 4e-3), [60] * 4)
traces = pyibf.delay_and_sum(delay, np.vstack([tissue, wires]), stations, times, band=(3e6, 7e6)).H @ strengths

across, depth = np.linspace(-12e-3, 12e-3, 241), np.linspace(5e-3, 30e-3, 251)
op = pyibf.delay_and_sum(
    delay, pyibf.Grid(across, depth), stations, times, weight=aperture, band=(3e6, 7e6), analytic=True, tol=1e-3
)
print(op.report.explain())
envelope = np.abs(op @ traces).reshape(op.target_shape) / depth
assert envelope[60:100, 110:150].mean() < 0.3 * envelope[60:100, 20:60].mean()  # the cyst, and the tissue above it

plt.figure(figsize=(5.2, 4.4), layout="constrained")
plt.imshow(20 * np.log10(envelope.T / envelope.max()), extent=(-12, 12, 30, 5), vmin=-50, cmap="gray")
plt.colorbar(label="dB")
plt.gca().set(xlabel="across, mm", ylabel="depth, mm")
plt.savefig("ultrasound.png", dpi=90)
