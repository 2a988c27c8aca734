"""Forms a radar image of a spiral of reflectors, and writes radar.png. Needs matplotlib."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import pyibf


def delay(pixel: Any, antenna: Any) -> Any:
    """The round trip from the antenna to a point on the ground, less that to the middle of the scene."""
    distance = np.sqrt((antenna[0] - pixel[0]) ** 2 + (antenna[1] - pixel[1]) ** 2 + antenna[2] ** 2)
    return 2 * (distance - np.linalg.norm(antenna)) / 299_792_458


angle = np.radians(np.linspace(-2, 2, 256))
track = 7e3 * np.column_stack([np.cos(angle), np.sin(angle), np.ones_like(angle)])
turn = np.linspace(0, 6 * np.pi, 120)
reflectors = np.column_stack([(4 + turn) * np.cos(turn), (4 + turn) * np.sin(turn)])

# The receiver divides out the carrier and compresses each pulse to a short blip, which it samples 900 times a µs.
carrier, times = 9.6e9, np.arange(-128, 128) / 900e6
arrivals = np.array([[delay(reflector, antenna) for reflector in reflectors] for antenna in track])[:, :, None]
echoes = np.sum(np.exp(-(((times - arrivals) / 2e-9) ** 2) - 2j * np.pi * carrier * arrivals), axis=1)

metres = np.linspace(-25, 25, 400)
op = pyibf.delay_and_sum(delay, pyibf.Grid(metres, metres), track, times, carrier=carrier, tol=1e-4)
image = np.abs(op @ (echoes * np.hanning(len(track))[:, None]).ravel()).reshape(op.target_shape)
print(op.report.explain())

plt.figure(figsize=(5.6, 4), layout="constrained")
plt.pcolormesh(metres, metres, 20 * np.log10(image.T / image.max()), vmin=-40, cmap="inferno")
plt.colorbar(label="dB")
plt.gca().set(xlabel="east, m", ylabel="north, m", aspect=1)
plt.savefig("radar.png", dpi=90)
