"""Refocuses a radar image by descending on the antenna's positions, and writes autofocus.png.

Needs matplotlib and PyTorch.
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import torch

import pyibf
import pyibf.torch


def phase(pixel: Any, echo: Any) -> Any:
    """An echo is the antenna's position, a frequency in turns per metre, and the range that it was timed from."""
    return echo[3] * (np.sqrt((echo[0] - pixel[0]) ** 2 + (echo[1] - pixel[1]) ** 2 + echo[2] ** 2) - echo[4])


along = np.linspace(-1, 1, 96)
planned = torch.tensor(np.column_stack([np.full(96, 5e3), 100 * along, np.full(96, 3e3)]))
frequencies = torch.tensor(2 * np.linspace(9.45e9, 9.75e9, 64) / 299_792_458)


def echoes(drift: torch.Tensor) -> torch.Tensor:
    """A row for each pulse and frequency, if the aircraft was `drift` metres east of its planned track."""
    track = planned + drift[:, None] * torch.tensor([1.0, 0, 0])
    columns = *track.T[:, :, None], frequencies, planned.norm(dim=1)[:, None]
    return torch.stack([column.expand(96, 64) for column in columns], -1).reshape(-1, 5)


# The aircraft swayed by about a third of a wavelength, which its navigation missed.
sway = 0.012 * np.cos(4 * along) + 0.005 * np.sin(6 * along)
turn = np.linspace(0, 4 * np.pi, 30)
reflectors = np.column_stack([(2 + 0.7 * turn) * np.cos(turn), (2 + 0.7 * turn) * np.sin(turn)])
data = pyibf.Transform(phase, reflectors, echoes(torch.tensor(sway)).numpy()).H @ np.ones(30)
data = torch.tensor(data * np.outer(np.hanning(96), np.hanning(64)).ravel())

metres = np.linspace(-14, 14, 128)
pixels = pyibf.Grid(metres, metres)
# A smooth drift with no constant and no slope, which would only move the image.
shapes = torch.tensor(np.polynomial.legendre.legvander(along, 7)[:, 2:])
centimetres = torch.zeros(6, dtype=torch.float64, requires_grad=True)


def image() -> torch.Tensor:
    u: torch.Tensor = pyibf.torch.transform(phase, pixels, echoes(shapes @ centimetres / 100), data, tol=1e-3)
    return u.abs().reshape(pixels.shape)


def blur() -> Any:
    """The entropy of the image, which is least when it is sharp."""
    optimiser.zero_grad()
    power = image() ** 2
    entropy: Any = torch.special.entr(power / power.sum()).sum()
    entropy.backward()
    return entropy


before = image().detach().numpy()
optimiser: Any = torch.optim.LBFGS([centimetres], max_iter=25, line_search_fn="strong_wolfe")
optimiser.step(blur)
after = image().detach().numpy()
missed = shapes.numpy() @ centimetres.detach().numpy() / 100 - sway
missed -= np.polyval(np.polyfit(along, missed, 1), along)
print(f"the track was off by {1e3 * sway.std():.1f} mm, and now by {1e3 * missed.std():.1f} mm")
assert missed.std() < 0.3 * sway.std()

figure, axes = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained", sharey=True)
for axis, values, title in zip(axes, (before, after), ("on the planned track", "refocused"), strict=True):
    drawn = axis.pcolormesh(metres, metres, 20 * np.log10(values.T / after.max()), vmin=-30, vmax=0, cmap="inferno")
    axis.set(xlabel="east, m", title=title, aspect=1)
axes[0].set_ylabel("north, m")
figure.colorbar(drawn, label="dB")
plt.savefig("autofocus.png", dpi=90)
