"""The phases that several benchmarks share: x·ξ, and the Fourier integral operators (FIOs)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def modes(count: int) -> NDArray[np.float64]:
    return np.arange(-(count // 2), count - count // 2, dtype=float)


def dot(x: Any, xi: Any) -> Any:
    return sum(x[axis] * xi[axis] for axis in range(len(x)))


def fio_1d(x: Any, xi: Any) -> Any:
    return dot(x, xi) + (2 + np.sin(2 * np.pi * x[0])) / 8 * abs(xi[0])


def fio_2d(x: Any, xi: Any) -> Any:
    speeds = 2 + np.prod(np.sin(2 * np.pi * x), axis=0), 2 + np.prod(np.cos(2 * np.pi * x), axis=0)
    return dot(x, xi) + np.hypot(speeds[0] * xi[0], speeds[1] * xi[1]) / 32


def fio_3d(x: Any, xi: Any) -> Any:
    return dot(x, xi) + (3 + np.prod(np.sin(2 * np.pi * x), axis=0)) / 100 * np.sqrt(dot(xi, xi))
