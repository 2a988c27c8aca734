"""Propagates light past an opaque disc to see the bright spot in its shadow, and writes diffraction.png."""

import matplotlib.pyplot as plt
import numpy as np

import pyibf

wavelength, distance, radius = 532e-9, 0.04, 0.25e-3
axis = np.linspace(-1e-3, 1e-3, 501)
from_axis = np.hypot(axis[:, None], axis)
beam = np.exp(-((from_axis / 0.7e-3) ** 6)) * (from_axis > radius)

# The first Rayleigh–Sommerfeld integral. The plane's own delay, distance / wavelength, is left out.
r = "sqrt((x0 - xi0)^2 + (x1 - xi1)^2 + z^2)"
plane = pyibf.Grid(axis, axis)
op = pyibf.Transform(
    f"({r} - z) / wavelength",
    plane,
    plane,
    amplitude=f"area * z / {r}^2 * (1 / (2*pi*{r}) - i / wavelength)",
    constants={"z": distance, "wavelength": wavelength, "area": (axis[1] - axis[0]) ** 2},
)
print(op.report.explain())
intensity = np.abs(op @ beam.ravel()).reshape(op.target_shape) ** 2
assert abs(intensity[250, 250] - 1) < 0.05  # as bright as if there were no disc

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
left.imshow(intensity, extent=(-1, 1, -1, 1), cmap="gray")
left.set(xlabel="mm", ylabel="mm")
right.plot(1e3 * axis, beam[250] ** 2, color="0.7", label="at the disc")
right.plot(1e3 * axis, intensity[250], label="40 mm behind it")
right.set(xlabel="mm", ylabel="intensity", ylim=(0, 1.9))
right.legend(loc="upper center", ncols=2)
plt.savefig("diffraction.png", dpi=90)
