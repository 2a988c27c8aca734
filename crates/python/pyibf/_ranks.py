"""The exchanges that `pyibf.mpi` makes through mpi4py."""

import builtins
import functools
import os
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._native import Shared

try:
    from mpi4py import MPI
except (ImportError, RuntimeError) as missing:
    raise ImportError("pyibf.mpi needs mpi4py and an MPI library; `pip install mpich mpi4py` gives both") from missing

Result = TypeVar("Result")


class Ranks:
    """A communicator, as the native code uses it."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise TypeError("the first argument must be a communicator of mpi4py, such as MPI.COMM_WORLD")
        self._duplicate = Duplicate.of(comm)
        self.comm, self.rank, self.size = self._duplicate.comm, comm.Get_rank(), comm.Get_size()
        self.together("a build", require_threads)
        machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.on_this_machine = machine.Get_size()
        machine.Free()

    def all_to_all(self, send: NDArray[np.uint8], counts: list[int], expected: list[int]) -> NDArray[np.uint8]:
        received = np.empty(sum(expected), np.uint8)
        self.comm.Alltoallv([send, counts], [received, expected])
        return received

    def own_cores(self) -> int:
        """The cores that this rank is bound to, or its part of the machine's if that is fewer."""
        cores = os.cpu_count() or 1
        allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores
        return max(1, min(allowed, cores // self.on_this_machine))

    def together(self, call: str, work: Callable[[], Result]) -> Result:
        """The result of `work`, a step of this `call`. If that raises on any rank, all raise the same exception."""
        own: BaseException | None = None
        shared: BaseException | None = None
        try:
            result = work()
        except Shared as holder:
            shared = holder.args[0]
        except BaseException as error:  # Even after Ctrl-C in the work, the others must not be left waiting.
            own = error
        calls, reports = zip(*self.comm.allgather((call, None if own is None else described(own))), strict=True)
        for rank in (rank for rank, other in enumerate(calls) if other != calls[0]):
            raise ValueError(f"on rank {rank}: the call is {calls[rank]}, but on rank 0 it is {calls[0]}")
        failed = [rank for rank, report in enumerate(reports) if report is not None]
        if failed:
            kind, message = reports[failed[0]]
            everywhere = all(report == reports[0] for report in reports)
            raise getattr(builtins, kind)(message if everywhere else f"on rank {failed[0]}: {message}") from own
        if shared is not None:
            raise shared
        return result


class Duplicate:
    """Our own copy of a communicator, since the caller may free theirs, or use it while an exchange runs."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm.Dup()
        weakref.finalize(self, release, self.comm).atexit = False

    @staticmethod
    def of(comm: MPI.Intracomm) -> "Duplicate":
        """All operators on `comm` share one, so that ranks which make different calls meet, and are told so."""
        duplicate: Duplicate | None = comm.Get_attr(attribute())  # type: ignore[assignment, unused-ignore]
        if duplicate is None:
            duplicate = Duplicate(comm)
            comm.Set_attr(attribute(), duplicate)
        return duplicate


@functools.cache
def attribute() -> int:
    """The key under which a communicator holds its `Duplicate`."""
    return MPI.Comm.Create_keyval()


def release(comm: MPI.Intracomm) -> None:
    if not MPI.Is_finalized():
        comm.Free()


def described(error: BaseException) -> tuple[str, str]:
    """The name of the nearest built-in class that takes a plain message, and that message."""
    for kind in type(error).__mro__:
        if getattr(builtins, kind.__name__, None) is kind and takes_a_message(kind):
            return kind.__name__, str(error) if kind is type(error) else f"{type(error).__name__}: {error}"
    return "RuntimeError", repr(error)


def takes_a_message(kind: Any) -> bool:
    try:
        return kind not in (Exception, BaseException, object) and isinstance(kind("a message"), kind)
    except TypeError:
        return False


def require_threads() -> None:
    # The exchanges are made by a worker thread, one at a time, while the caller's listens for Ctrl-C.
    if MPI.Query_thread() < MPI.THREAD_SERIALIZED:
        raise RuntimeError(
            "MPI was started without support for threads; import mpi4py.MPI before any other library starts MPI, "
            "and leave mpi4py.rc.thread_level at 'serialized' or 'multiple'"
        )
