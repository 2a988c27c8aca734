"""Kernels without a phase: a Hankel transform, a layer potential and a Legendre series."""

import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import finufft
import fmm3dpy
import numpy as np
from race import Array, Race, megabytes, relative
from scipy.interpolate import BarycentricInterpolator
from scipy.special import eval_legendre, j0
from table import power, print_table, rounded

import pyibf

ROWS = 24
"""Those on which errors are measured."""


def by_values(kernel: Callable[[Any, Any], Any], x: Array, xi: Array, g: Array, tol: float, applies: int) -> Any:
    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        op = pyibf.Transform.from_kernel(kernel, x, xi, tol=tol, threads=threads, expected_applies=applies)
        for _ in range(applies):
            u = op @ g
        return u, op

    return ours


def on_rows(rng: np.random.Generator, count: int, exact: Callable[[int], complex]) -> Callable[[Array], float]:
    rows = rng.choice(count, ROWS, replace=False)
    sums = np.array([exact(row) for row in rows])
    return lambda u: relative(u[rows], sums)


def hankel_by_octaves(k: Array, r: Array, g: Array, threads: int) -> Array:
    """For each two octaves of k: five terms of Hankel's expansion where k r is over 30, and interpolation elsewhere."""
    coefficients = np.array([1, -1j / 8, -9 / 128, 75j / 1024, 3675 / 32768]) * (1 - 1j) / np.sqrt(np.pi)
    u, powers, edges = np.zeros(len(k)), -0.5 - np.arange(5)[:, None], [k.max() + 1]
    while edges[-1] > 0:
        edges.append(edges[-1] / 4 if edges[-1] > 120 else 0.0)
        (high, low), is_far = edges[-2:], r * edges[-1] > 30
        rows = np.flatnonzero((low <= k) & (k < high))
        nodes = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 85)) ** 2
        u[rows] = BarycentricInterpolator(nodes, j0(np.outer(nodes, r[~is_far])) @ g[~is_far])(k[rows])
        if is_far.any() and len(rows):
            strengths = np.array(g[is_far] * r[is_far] ** powers, complex)
            terms = finufft.nufft1d3(r[is_far], strengths, k[rows], eps=1e-9, nthreads=threads)
            u[rows] += (coefficients @ (terms * k[rows] ** powers)).real
    return u


def hankel(rng: np.random.Generator, count: int = 30_000) -> Race:
    """One Hankel transform between scattered radii and as many wavenumbers."""
    k, r, g = rng.uniform(0, np.pi * count / 2, count), rng.random(count), rng.normal(size=count)
    return Race(
        1e-8,
        by_values(lambda k, r: j0(k[0] * r[0]), k, r, g, 1e-8, 1),
        {"ours, on FINUFFT": partial(hankel_by_octaves, k, r, g)},
        on_rows(rng, count, lambda row: j0(k[row] * r) @ g),
    )


def double_layer(rng: np.random.Generator) -> Race:
    """Ten applies of Helmholtz's double layer on an ellipsoid of 8000 points."""
    count, k, axes = 8000, 16.0, np.array([1.2, 1.0, 0.8])
    heights, turns = np.linspace(-1, 1, count + 2)[1:-1], np.exp(2j * np.pi * 0.618_033_988_75 * np.arange(count))
    directions = np.column_stack([(np.sqrt(1 - heights**2) * turns).view(float).reshape(-1, 2), heights])
    surface, normals = directions * axes, directions / axes
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    sources, g = np.hstack([surface, normals]), rng.normal(size=2 * count).view(complex)

    def kernel(x: Any, xi: Any) -> Any:
        with np.errstate(invalid="ignore"):
            r, along = np.linalg.norm(x - xi[:3], axis=0), np.sum((x - xi[:3]) * xi[3:], axis=0)
            return np.where(r > 0, along * (1 - 1j * k * r) * np.exp(1j * k * r) / (4 * np.pi * r**3), 0)

    def multipoles(_: int) -> Array:
        for _ in range(10):
            u: Array = fmm3dpy.hfmm3d(eps=1e-4, zk=complex(k), sources=surface.T, dipvec=g * normals.T, pg=1).pot
        return u

    error = on_rows(rng, count, lambda row: kernel(surface[row, :, None], sources.T) @ g)
    ours = by_values(kernel, surface, sources, g, 1e-4, 10)
    return Race(1e-4, ours, {"FMM3D": multipoles}, error, tools_take_threads=False)


def legendre(rng: np.random.Generator) -> Race:
    """Twenty Legendre series of 16,384 terms at as many points."""
    count = 16_384
    x, g = np.cos(np.pi * rng.random(count)), rng.normal(size=count)

    def dense(_: int) -> Array:
        matrix = np.polynomial.legendre.legvander(x, count - 1)
        for _ in range(20):
            u: Array = matrix @ g
        return u

    ours = by_values(lambda x, n: eval_legendre(n[0], x[0]), x, np.arange(count), g, 1e-8, 20)
    error = on_rows(rng, count, lambda row: complex(np.polynomial.legendre.legval(x[row], g)))
    return Race(1e-8, ours, {"ours, a dense matrix": dense}, error, tools_take_threads=False)


def growth(rng: np.random.Generator) -> None:
    """Prints how one Hankel transform grows with its points."""
    races = {count: hankel(rng, count) for count in (15_625, 62_500, 250_000, 1_000_000)}
    peaks = {count: megabytes(partial(race.ours, 1)) for count, race in races.items()}
    rows = []
    for count, race in races.items():
        seconds = min(timeit.repeat(partial(race.ours, 1), number=1, repeat=3))
        row = {"N": count, "error": power(race.error(race.ours(1)[0])), "seconds": rounded(seconds)}
        rate = 1e9 * seconds / (count * np.log2(count))
        rows.append(row | {"ns / (N log₂ N)": round(rate), "MB": round(peaks[count])})
    print_table("growth", rows)


RACES: dict[str, Callable[[np.random.Generator], Race]] = {
    "hankel-once": hankel,
    "double-layer": double_layer,
    "legendre": legendre,
}
