"""Follows a round beam behind a conical lens by Hankel transforms, and writes hankel.png."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.special

import pyibf

wavenumber, window, waist, cone_angle = 2 * np.pi / 1064e-9, 6e-3, 1.5e-3, np.radians(0.5)

# With radii and frequencies at the zeros of J0, one matrix is the transform and, but for a factor, its inverse.
*inner, last = scipy.special.jn_zeros(0, 4097)
zeros = np.array(inner)
radii, frequencies, weights = zeros * window / last, zeros / window, 2 / (last * scipy.special.j1(zeros)) ** 2
op = pyibf.Transform.from_kernel(lambda x, xi: scipy.special.j0(x[0] * xi[0]), frequencies, radii, tol=1e-7)
print(op.report.explain())

beam = np.exp(-((radii / waist) ** 2) - 1j * wavenumber * cone_angle * radii)
spectrum = last * (op @ (weights * beam))
distances = np.linspace(0, 0.35, 128)
delays = np.exp(1j * np.outer(np.sqrt(wavenumber**2 - frequencies**2) - wavenumber, distances))
intensity = np.abs(last * (op.H @ ((weights * spectrum)[:, None] * delays))) ** 2
assert np.allclose(intensity[:, 0], np.abs(beam) ** 2, atol=1e-4)

# On the axis, the method of stationary phase gives the intensity.
expected = 2 * np.pi * wavenumber * cone_angle**2 * distances * np.exp(-2 * (cone_angle * distances / waist) ** 2)
assert np.allclose(intensity[0], expected, atol=0.05 * expected.max())

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
left.pcolormesh(1e3 * distances, 1e3 * radii[:400], np.sqrt(intensity[:400]), cmap="inferno")
left.set(xlabel="distance, mm", ylabel="radius, mm")
right.plot(1e3 * distances, expected, color="0.7", linewidth=5, label="stationary phase")
right.plot(1e3 * distances, intensity[0], label="Hankel transform")
right.set(xlabel="distance, mm", ylabel="intensity on the axis")
right.legend()
plt.savefig("hankel.png", dpi=90)
