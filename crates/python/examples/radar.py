"""Forms a radar image of a spiral of reflectors, and writes radar.png. Needs matplotlib."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import pyibf


def phase(x: Any, xi: Any) -> Any:
    """The round trip from the antenna xi[:3] to the ground point x, in waves of frequency xi[3]."""
    distance = np.sqrt((xi[0] - x[0]) ** 2 + (xi[1] - x[1]) ** 2 + xi[2] ** 2)
    return 2 * xi[3] / 299_792_458 * (distance - np.linalg.norm(xi[:3]))


angle, frequency = np.meshgrid(np.radians(np.linspace(-2, 2, 256)), np.linspace(9.3e9, 9.9e9, 256))
antenna = np.stack([7e3 * np.cos(angle), 7e3 * np.sin(angle), 7e3 + 0 * angle, frequency], axis=-1).reshape(-1, 4)
turn = np.linspace(0, 6 * np.pi, 120)
reflectors = np.column_stack([(4 + turn) * np.cos(turn), (4 + turn) * np.sin(turn)])
echoes = pyibf.Transform(phase, reflectors, antenna).H @ np.ones(len(reflectors))

metres = np.linspace(-25, 25, 400)
op = pyibf.Transform(phase, pyibf.Grid(metres, metres), antenna, tol=1e-4)
image = np.abs(op @ (echoes * np.outer(np.hanning(256), np.hanning(256)).ravel())).reshape(op.target_shape)
print(op)

plt.figure(figsize=(5.6, 4), layout="constrained")
plt.pcolormesh(metres, metres, 20 * np.log10(image.T / image.max()), vmin=-40, cmap="inferno")
plt.colorbar(label="dB")
plt.gca().set(xlabel="east, m", ylabel="north, m", aspect=1)
plt.savefig("radar.png", dpi=90)
