"""Times one transform on ever more ranks of MPI, each with one thread. `cargo xtask bench --ranks` runs it.

Each rank has some rows of both grids. Memory is the largest peak of any rank, build and check included, above what it
held when idle. Errors are against NumPy's direct sum on some rows.
"""

import json
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import pyibf

RANKS = 1, 2, 3, 4, 8
ROWS = 48
# The network of the model: bytes per second for each rank, and the seconds of one message.
BANDWIDTH, LATENCY = 1e9, 2e-6
# About the all-to-all calls of an apply, headers included. In each, a rank sends a message to every other.
CALLS = 30


def fio2d(x: Any, xi: Any) -> Any:
    a, b = 2 * np.pi * x[0], 2 * np.pi * x[1]
    radii = (2 + np.sin(a) * np.sin(b)) / 32, (2 + np.cos(a) * np.cos(b)) / 32
    return x[0] * xi[0] + x[1] * xi[1] + np.sqrt((radii[0] * xi[0]) ** 2 + (radii[1] * xi[1]) ** 2)


def fio3d(x: Any, xi: Any) -> Any:
    radius = (3 + np.sin(2 * np.pi * x[0]) * np.sin(2 * np.pi * x[1]) * np.sin(2 * np.pi * x[2])) / 100
    return x[0] * xi[0] + x[1] * xi[1] + x[2] * xi[2] + radius * np.sqrt(xi[0] ** 2 + xi[1] ** 2 + xi[2] ** 2)


# The phase, the points per axis, the axes and the tolerance.
CASES = {"fio2d": (fio2d, 1024, 2, 1e-5), "fio3d": (fio3d, 96, 3, 1e-3)}


def megabytes(field: str) -> float:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) * 1024 / 1e6


def on_each_rank(name: str, is_plain: bool) -> None:
    """With `is_plain`, the one rank runs `pyibf.Transform`."""
    from mpi4py import MPI

    from pyibf.mpi import Transform

    comm, (phase, size, dim, tol) = MPI.COMM_WORLD, CASES[name]
    steps = [np.array_split(np.arange(size), comm.size)[comm.rank]] + [np.arange(size)] * (dim - 1)
    x, xi = pyibf.Grid(*(each / size for each in steps)), pyibf.Grid(*(each - size // 2 for each in steps))
    options: dict[str, Any] = {"tol": tol, "method": "matrix-free", "threads": 1}
    # An idle rank has loaded its code, and has talked to the others.
    Transform(comm, "x*xi", np.linspace(0, 1, 2000), np.arange(2000), **options) @ np.ones(2000)
    idle = megabytes("VmRSS")
    op: Any = pyibf.Transform(phase, x, xi, **options) if is_plain else Transform(comm, phase, x, xi, **options)
    g = np.random.default_rng(comm.rank).normal(size=2 * op.shape[1]).view(complex)
    before, seconds = getattr(op, "bytes_sent", 0), []
    for _ in range(3):
        u = None
        comm.Barrier()
        start = time.perf_counter()
        u = op @ g
        seconds.append(comm.allreduce(time.perf_counter() - start, MPI.MAX))
    sent = comm.allreduce((getattr(op, "bytes_sent", 0) - before) / len(seconds), MPI.MAX)
    memory = comm.allreduce(megabytes("VmHWM") - idle, MPI.MAX)

    rows = np.random.default_rng(comm.rank).integers(len(g), size=ROWS // comm.size)
    places = np.column_stack([axis[k] for axis, k in zip(x.axes, np.unravel_index(rows, x.shape), strict=True)])
    sources = np.meshgrid(*xi.axes, indexing="ij", sparse=True)
    sums = [np.exp(2j * np.pi * phase(place, sources)).ravel() @ g for place in np.concatenate(comm.allgather(places))]
    exact, found = comm.allreduce(np.array(sums)), np.concatenate(comm.allgather(np.asarray(u)[rows]))
    levels = re.findall(r"^ +(\d+) +(\d+)  ", op.report.schedule, re.MULTILINE)
    if comm.rank == 0:
        error = np.linalg.norm(found - exact) / np.linalg.norm(exact)
        parts = max((min(int(boxes), int(clusters)) for boxes, clusters in levels), default=1)
        figures = {"error": error, "build": op.report.build_seconds, "apply": min(seconds), "memory": memory}
        print(json.dumps(figures | {"sent": sent, "parts": parts}))


def table(name: str) -> None:
    def measure(ranks: int, *arguments: str) -> Any:
        command = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), sys.executable, "-m", "mpi4py"]
        done = subprocess.run([*map(str, command), __file__, name, *arguments], stdout=subprocess.PIPE, check=True)
        return json.loads(done.stdout)

    _, size, dim, tol = CASES[name]
    print(
        f"\n{name}, {size}^{dim} at {tol:.0e}\nranks    error  build, s  apply, s  memory, MB  of one process  sent, MB"
    )
    rows = {"plain": measure(1, "plain")}
    for ranks in "plain", *map(str, RANKS):
        row = rows[ranks] = rows.get(ranks) or measure(int(ranks), "across")
        times = f"{row['build']:9.2f} {row['apply']:9.2f}"
        memory = f"{row['memory']:11.0f} {row['memory'] / rows['plain']['memory']:15.2f}"
        print(f"{ranks:>5} {row['error']:8.1e} {times} {memory} {row['sent'] / 1e6:9.1f}", flush=True)
        assert row["error"] <= tol
    print(f"Two ranks are {rows['1']['apply'] / rows['2']['apply']:.2f} times as fast as one.")

    # All ranks together exchange a fixed volume, but for what stays on each. The work is shared among the parts.
    last, most = rows[str(RANKS[-1])], RANKS[-1]
    volume = last["sent"] * most**2 / (most - 1)
    for count in 64, 1024:
        busy = min(count, last["parts"])
        work, traffic, waits = rows["1"]["apply"] / busy, volume / busy / BANDWIDTH, CALLS * count * LATENCY
        print(
            f"A model, not measured, for {count} ranks of which {busy} have work: {work:.3f} s of work, "
            f"{traffic:.3f} s for {volume / busy / 1e6:.1f} MB, and {waits:.3f} s of latency"
        )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        on_each_rank(sys.argv[1], sys.argv[2] == "plain")
    else:
        for case in sys.argv[1:] or CASES:
            table(case)
