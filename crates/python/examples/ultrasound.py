"""Compounds plane waves into an image of tissue with a vessel, maps the flow by Doppler, and writes ultrasound.png."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage

import pyibf

SPEED, CARRIER, FRAME_RATE = 1540.0, 5e6, 5000.0


def delay(pixel: np.ndarray, station: np.ndarray) -> np.ndarray:
    """A station is the angle of a wave, and the place of the element that hears it."""
    down = pixel[0] * np.sin(station[0]) + pixel[1] * np.cos(station[0])
    return np.asarray((down + np.hypot(pixel[0] - station[1], pixel[1])) / SPEED)


def aperture(pixel: np.ndarray, station: np.ndarray) -> np.ndarray:
    """A pixel hears the elements within an f-number of 1.5."""
    return np.where(np.abs(pixel[0] - station[1]) < pixel[1] / 3, 1.0, 0.0)


def off_axis(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The distance from the middle of the vessel, in radii."""
    return np.asarray(np.abs(0.8 * (z - 17e-3) - 0.6 * x) / 3e-3)


stations, times = pyibf.Grid(np.radians([-6, 0, 6]), 0.3e-3 * np.arange(-48, 48)), np.arange(260) / 5e6
record: dict[str, Any] = {"carrier": CARRIER, "band": (3e6, 7e6), "weight": aperture, "tol": 1e-3}

# The adjoint turns scatterers into baseband traces. Blood is faint, and flows fastest in the middle.
rng = np.random.default_rng(3)
places = rng.uniform((-12e-3, 5e-3), (12e-3, 30e-3), (20_000, 2))
flow = 0.4 * np.maximum(0, 1 - off_axis(*places.T) ** 2)
strengths = rng.normal(size=len(places)) * np.where(flow > 0, 0.05, 1)
model = pyibf.delay_and_sum(delay, places, stations, times, **record)
moved = (places + np.outer(flow * frame / FRAME_RATE, (0.8, 0.6)) for frame in range(12))
traces = np.array([model.replace(pixels=now).H.apply(strengths) for now in moved], np.complex64)

# All frames go through one apply, which sums over the angles too.
across, depth = np.linspace(-12e-3, 12e-3, 201), np.linspace(5e-3, 30e-3, 211)
op = pyibf.delay_and_sum(delay, pyibf.Grid(across, depth), stations, times, **record)
frames = op.apply(traces)
print(op.report.explain())

# Differences between frames drop the tissue. The turn of the phase from one to the next gives the speed downwards.
blood = np.diff(frames, axis=0)
lag = scipy.ndimage.uniform_filter((blood[1:] * blood[:-1].conj()).mean(axis=0), 7)
speed = -np.angle(lag) * SPEED * FRAME_RATE / (4 * np.pi * CARRIER)
assert abs(np.median(speed[off_axis(across[:, None], depth) < 0.2]) - 0.6 * 0.4) < 0.03

envelope, extent = np.abs(frames[0]) / depth, (-12, 12, 30, 5)
figure, axes = plt.subplots(1, 2, figsize=(8.6, 4), layout="constrained", sharey=True)
for axis in axes:
    axis.imshow(20 * np.log10(envelope.T / envelope.max()), extent=extent, vmin=-45, cmap="gray")
    axis.set(xlabel="across, mm")
moving = np.where(np.abs(lag) / depth**2 > 0.08 * np.percentile(np.abs(lag) / depth**2, 95), speed, np.nan)
figure.colorbar(axes[1].imshow(moving.T, extent=extent, vmin=0, vmax=0.3, cmap="inferno"), label="downwards, m/s")
axes[0].set(ylabel="depth, mm")
plt.savefig("ultrasound.png", dpi=90)
