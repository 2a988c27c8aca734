"""Scatters a plane wave from a disc, compares that with the exact series, and writes scattering.png."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse.linalg
from scipy.special import hankel1, jv

import pyibf

# The disc has the radius 1, and the whole wave is zero on its rim. The rim is cut into pieces of the length `step`.
k, count = 40.3, 4000
angles, step = np.linspace(0, 2 * np.pi, count, endpoint=False, retstep=True)
rim = np.column_stack([np.cos(angles), np.sin(angles)])
with_normals = np.hstack([rim, rim])
# A piece's effect on itself, in each layer. With these values, the sum over the pieces converges like step³.
single_on_itself = 0.25j * (1 + 2j / np.pi * (np.log(k * step / (4 * np.pi)) + np.euler_gamma))
double_on_itself = 0.5 / step - 1 / (4 * np.pi)


def green(x: Any, xi: Any) -> Any:
    """The double layer, less ik times the single one. Either alone fails where the disc resonates."""
    r = np.linalg.norm(x - xi[:2])
    single, double = 0.25j * hankel1(0, k * r), 0.25j * k * hankel1(1, k * r) * np.dot(x - xi[:2], xi[2:]) / r
    return step * np.where(r > 0, double - 1j * k * single, double_on_itself - 1j * k * single_on_itself)


# Find the sources on the rim whose waves cancel the incoming one there. That takes few iterations at any frequency.
op = pyibf.Transform.from_kernel(green, rim, with_normals, tol=1e-6)
print(op.report.explain())
strengths, failed = scipy.sparse.linalg.gmres(op, -np.exp(1j * k * rim[:, 0]), restart=40, maxiter=2)
assert not failed

plane = np.add.outer(1j * np.linspace(-2, 2, 200), np.linspace(-2, 3, 250))
outside = np.abs(plane) > 1.01
pixels = np.column_stack([plane.real[outside], plane.imag[outside]])
wave = np.full(plane.shape, np.nan, complex)
to_pixels = pyibf.Transform.from_kernel(green, pixels, with_normals, tol=1e-3)
wave[outside] = np.exp(1j * k * pixels[:, 0]) + to_pixels @ strengths

directions, orders = np.linspace(0, np.pi, 600), np.arange(-80, 81)
circle = 2 * np.column_stack([np.cos(directions), np.sin(directions)])
scattered = pyibf.Transform.from_kernel(green, circle, with_normals) @ strengths
terms = -(1j**orders) * jv(orders, k) / hankel1(orders, k) * hankel1(orders, 2 * k)
series = np.exp(1j * np.outer(directions, orders)) @ terms
error = np.linalg.norm(scattered - series) / np.linalg.norm(series)
print(f"The scattered wave differs from the series by {error:.1e}.")
assert error < 1e-4

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
left.imshow(np.abs(wave), extent=(-2, 3, -2, 2), origin="lower", cmap="viridis")
right.plot(np.degrees(directions), np.abs(series), color="0.7", linewidth=5, label="series")
right.plot(np.degrees(directions), np.abs(scattered), label="GMRES")
right.set(xlabel="direction, degrees", ylabel="scattered wave at the radius 2")
right.legend()
plt.savefig("scattering.png", dpi=90)
