"""What `test_mpi.py` starts with mpiexec. A failed assertion on any rank ends the job."""

import os
import pickle
import signal
import sys
import warnings

import numpy as np
import pytest
from mpi4py import MPI

import pyibf
from pyibf.mpi import Transform, delay_and_sum

comm = MPI.COMM_WORLD
rank, size = comm.rank, comm.size
is_last = rank == size - 1
rng = np.random.default_rng(0)


def gaussian(*shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def phase(x, xi):
    return x[0] * xi[0] + x[1] * xi[1] + 0.05 * (2 + np.sin(6 * x[0]) * x[1]) * np.hypot(xi[0], xi[1])


def amplitude(x, xi):
    return 1 + x[0] * np.cos(xi[1] / 30)


def error(own, exact):
    return np.sqrt(comm.allreduce(np.linalg.norm(own - exact) ** 2) / comm.allreduce(np.linalg.norm(exact) ** 2))


def grids_and_scattered_points():
    axis, sources = np.linspace(0, 1, 120), rng.uniform(-30, 30, (12_000, 2))
    targets = np.stack(np.meshgrid(axis, axis, indexing="ij"), -1).reshape(-1, 2)
    # Rank 0 has no sources.
    rows, cols = np.array_split(np.arange(120), size)[rank], np.flatnonzero(rng.integers(1, size, 12_000) == rank)
    own_sources, own = sources[cols] if rank else [], (120 * rows[:, None] + np.arange(120)).ravel()
    g, u = gaussian(12_000, 3), gaussian(len(targets))
    for weight, tol in (None, 1e-4), (amplitude, 1e-7):
        op = Transform(
            comm, phase, pyibf.Grid(axis[rows], axis), own_sources, amplitude=weight, tol=tol, method="matrix-free"
        )
        assert op.report.method == "matrix-free" and op.report.error < tol and op.global_shape == (14_400, 12_000)
        assert op.target_shape == (len(rows), 120) and op.H.shape == (len(cols), len(own)) and op.bytes_sent > 0

        def entries(x, xi, weight=weight):
            x, xi = x.T[:, :, None], xi.T[:, None]
            return (weight(x, xi) if weight else 1) * np.exp(2j * np.pi * phase(x, xi))

        exact = entries(targets[own[::97]], sources) @ g
        assert error((op @ g[cols])[::97], exact) < tol and error((op @ g[cols, 0])[::97], exact[:, 0]) < tol
        assert error((op.H @ u[own])[::97], entries(targets, sources[cols[::97]]).conj().T @ u) < tol
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(op)


def share(count, but=None):
    """This rank's run of so many, of which the rank `but` has none."""
    holders = [each for each in range(size) if each != but]
    return np.array_split(np.arange(count), len(holders))[holders.index(rank)] if rank != but else np.arange(0)


def slabs_in_single_precision():
    axis, k, rows, cols = np.arange(-20, 20), rng.uniform(-0.5, 0.5, (5000, 2)), share(5000), share(40, but=0)
    modes = np.stack(np.meshgrid(axis, axis, indexing="ij")).reshape(2, -1)
    matrix = np.exp(2j * np.pi * k @ modes) * (2 + k[:, :1])

    grid, options = pyibf.Grid(axis[cols], axis), {"tol": 1e-4, "expected_applies": 50, "amplitude": "2 + x0"}
    op = Transform(comm, "c * (x0*xi0 + x1*xi1)", k[rows], grid, constants={"c": 1}, **options)
    assert op.report.method == "fourier" and "on slabs" in op.report.explain()
    images, weights = gaussian(3, 40, 40), rng.random(5000)
    exact = images.reshape(3, -1) @ matrix.T
    u = op.apply(images[:, cols].astype(np.complex64))
    assert u.dtype == np.complex64 and u.shape == (3, len(rows)) and error(u, exact[:, rows]) < 1e-4
    back = ((weights * exact) @ matrix.conj()).reshape(images.shape)[:, cols]
    assert error(op.H.apply(weights[rows] * exact[:, rows]), back) < 1e-4
    assert error(op.normal(weights[rows]).apply(images[:, cols]), back) < 1e-4
    assert error(op.solve(exact[0, rows], tol=1e-5).values, images[0, cols].ravel()) < 1e-2
    mirrored = op.replace(constants={"c": -1}, targets=k[rows][::2])
    assert error(mirrored.apply(images[0, cols].conj()), exact[0, rows][::2].conj()) < 1e-4
    real = Transform(comm, "x0*xi0 + x1*xi1", k[rows], grid, real=True, **options)
    assert real.apply(images[0, cols]).dtype == float and error(real.apply(images[0, cols]), exact[0, rows].real) < 1e-4

    last = f"on rank {size - 1}: "
    refused(ValueError, last + "the call is a replacement of", lambda: op.replace(targets=k if is_last else None))
    refused(ValueError, last, lambda: op.replace(constants={"d" if is_last else "c": 2}))
    refused(ValueError, "number of vectors", lambda: op.apply(images[: 2 + is_last, cols]))
    refused(ValueError, last + ".*weights is -1", lambda: op.normal(np.full(len(rows), 1 - 2 * is_last)))


def stored_factors():
    def kernel(x, xi):
        return np.exp(30j * np.hypot(x[0] - xi[0], 0.3))

    x, xi, g, rows, cols = rng.random(3000), rng.random(2000), gaussian(2000), share(3000, but=1), share(2000)
    op = Transform.from_kernel(comm, kernel, x[rows], xi[cols], method="skeleton")
    assert op.report.method == "skeleton" and error(op @ g[cols], kernel([x[rows, None]], [xi]) @ g) < 1e-6


def images_from_traces():
    across, down, elements, times = np.linspace(0, 1, 20), np.linspace(1, 2, 15), np.linspace(0, 1, 11), np.arange(120)
    rows, cols, starts = share(20, but=size - 1), share(11, but=0), rng.uniform(-3, 3, 11)

    def delay(x, s):
        return 50 * np.hypot(x[0] - s[0], x[1])

    delays = delay([across[:, None, None], down[:, None]], [elements]) - starts
    matrix = np.sinc(delays[..., None] - times) * (1 + elements[:, None])
    pixels = pyibf.Grid(across[rows], down)
    op = delay_and_sum(comm, delay, pixels, elements[cols], times, weight="1 + xi", start=starts[cols], tol=1e-4)
    assert op.report.method == "delay" and op.source_shape == (len(cols), 120) and op.global_shape == (300, 1320)
    traces, image = rng.integers(-999, 999, (2, 11, 120), dtype=np.int16), rng.normal(size=(20, 15))
    for dtype in np.int16, np.float32, float:
        found = op.apply(traces[:, cols].astype(dtype))
        assert found.dtype.kind == "f" and error(found, np.einsum("abst,fst->fab", matrix, traces)[:, rows]) < 1e-4
    modelled = np.einsum("abst,ab->st", matrix, image)
    assert error(op.H.apply(image[rows]), modelled[cols]) < 1e-4
    assert error(op.H.normal().apply(image[rows]), np.einsum("abst,st->ab", matrix, modelled)[rows]) < 1e-4
    fitted = op.H.solve(modelled[cols], max_iterations=30, early_stopping=True).values
    assert fitted.shape == (len(rows), 15) and error(op.H.apply(fitted), modelled[cols]) < 0.05
    # Rank 0 has no traces, and gives a real array of them.
    mixed = (1 + 2j) * modelled[cols] if rank else modelled[cols]
    assert error(op.apply(mixed), (1 + 2j) * op.apply(modelled[cols])) < 1e-4
    assert error(op @ mixed.ravel(), (1 + 2j) * (op @ modelled[cols].ravel())) < 1e-4
    assert error(op.H.solve(mixed, max_iterations=30, early_stopping=True).values, (1 + 2j) * fitted) < 0.05
    whole = image + 0j
    whole[comm.bcast(rows)] *= 1j
    mixed, back = whole[rows] if rank == 0 else image[rows], np.einsum("abst,ab->st", matrix, whole)
    assert error(op.H.apply(mixed), back[cols]) < 1e-4
    assert error(op.H.normal().apply(mixed), np.einsum("abst,st->ab", matrix, back)[rows]) < 1e-4
    moved = op.replace(targets=pyibf.Grid(across[rows], down[:4]))
    assert error(moved.apply(traces[0, cols]), op.apply(traces[0, cols])[:, :4]) < 1e-4

    def build(times=times, delay=delay, **options):
        return lambda: delay_and_sum(comm, delay, pixels, elements[cols], times, **options)

    refused(ValueError, f"on rank {size - 1}: ", build(times + is_last))
    refused(ValueError, f"on rank {size - 1}: ", build(start=np.zeros(len(cols) + 2 * is_last)))
    with pytest.warns(match="record"):
        build(delay="1e6 + x0")()


def least_squares():
    rows = pyibf.Grid([0.5] * is_last, [1, 2])
    assert Transform(comm, "x0*xi", rows, [1.0]).target_shape == rows.shape
    times, frequencies, g = rng.random(3000), np.arange(-200, 200), gaussian(400)
    u = np.exp(2j * np.pi * np.outer(times[rank::size], frequencies)) @ g
    # The operator outlives the communicator that it was given.
    own = comm.Dup()
    op = Transform(own, "x*xi", times[rank::size], frequencies[rank::size], tol=1e-9, method="matrix-free")
    own.Free()
    assert error(op.solve(u, tol=1e-9).values, g[rank::size]) < 1e-6

    # Rank 0 has no unknowns.
    rows, cols = np.arange(rank, 300, size), np.flatnonzero(1 + np.arange(20) % (size - 1) == rank)
    op = Transform(comm, "x*xi", times[rows], frequencies[cols], tol=1e-10)
    u, maps, weights, start = gaussian(2, 3, 300), gaussian(3, 20), rng.random(300), gaussian(20)
    matrix = np.sqrt(weights)[:, None] * np.exp(2j * np.pi * np.outer(times[:300], frequencies[:20]))
    system = np.vstack([*(matrix * each for each in maps), 2 * np.eye(20)])
    exact = np.linalg.lstsq(system, np.append(np.sqrt(weights) * u[1], np.zeros(20)), rcond=None)[0]
    options = {"maps": maps[:, cols], "weights": weights[rows], "start": start[cols], "damping": 2, "tol": 1e-9}
    for preconditioner in None, 1 / np.sum(abs(maps[:, cols]) ** 2, 0):
        assert error(op.solve(u[..., rows], preconditioner=preconditioner, **options).values[1], exact[cols]) < 1e-7
    assert error(op.H @ op.H.solve(start[cols], tol=1e-9).values, start[cols]) < 1e-7
    refused(ValueError, "weights is -1", lambda: op.solve(u[0, 0, rows], weights=1 - 2 * is_last))
    refused(ValueError, "number of problems", lambda: op.solve(u[0, : 1 + is_last][:, rows]))


def refused(kind, words, call):
    with pytest.raises(kind, match=words) as caught:
        call()
    assert len(set(comm.allgather((caught.type, str(caught.value))))) == 1


def faults():
    x, xi, last = rng.random(4000), rng.uniform(0, 300, 4000), f"on rank {size - 1}: "

    def build(phase="x*xi", targets=x, **options):
        return lambda: Transform(comm, phase, targets, xi, method="matrix-free", **options)

    refused(
        ValueError, last + "targets: coordinate 0 of point 7", build(targets=np.where(is_last & (x == x[7]), np.nan, x))
    )
    refused(ValueError, "1 coordinates on some ranks and 2", build(targets=x.reshape(-1, 1 + is_last)))
    refused(ValueError, last + "the tolerance is 1e-3", build(tol=1e-3 if is_last else 1e-4))
    refused(ValueError, last + "seed is -1", build(seed=-is_last))
    refused(ValueError, last + "the formula is one whose", build("c*x*xi", constants={"c": 1 + is_last}))
    refused(MemoryError, last + "this needs about", build(memory_budget=1e3 if is_last else None))

    class Tired(ZeroDivisionError):
        pass

    calls_left = [np.inf]

    def tiring(x, xi):
        calls_left[0] -= is_last
        if calls_left[0] < 0:
            raise Tired("no more")
        return np.interp(x[0], [-1, 2], [-1, 2]) * xi[0]

    warnings.simplefilter("ignore", pyibf.SlowKernelWarning)
    op = build(tiring, tol=1e-4)()
    calls_left[0] = 3
    refused(ZeroDivisionError, last + "Tired: no more", lambda: op @ xi)
    for calls in 0, 140:
        calls_left[0] = calls
        refused(ZeroDivisionError, last + "Tired: no more", build(tiring))
    calls_left[0] = np.inf

    refused(ValueError, last + r"the input has the shape \(3999,\)", lambda: op @ xi[is_last:])
    refused(ValueError, last + "value 0 of input vector 0", lambda: op @ (xi * (np.nan if is_last else 1)))
    refused(ValueError, last + "the call is an adjoint", lambda: (op.H if is_last else op) @ xi)
    refused(ValueError, last + "the call is a build", build() if is_last else lambda: op @ xi)
    refused(RuntimeError, "^the solve did not converge", lambda: op.solve(x, max_iterations=1))
    assert error(op @ (2 * xi), 2 * (op @ xi)) < 1e-5


def a_rank_is_killed():
    def progress(stage, _):
        if is_last and stage == "checking":
            os.kill(os.getpid(), signal.SIGKILL)

    Transform(comm, "x*xi", rng.random(9000), rng.uniform(0, 300, 9000), method="matrix-free", progress=progress)


for name in sys.argv[1:]:
    globals()[name]()
print("passed")
