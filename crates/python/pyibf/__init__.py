"""Fast oscillatory transforms, u(x) = Σ a(x, ξ) exp(2πi Φ(x, ξ)) g(ξ), as SciPy operators."""

from . import _native
from ._arrays import Grid
from ._candidate import Candidate, Estimate
from ._imaging import DelayAndSum, delay_and_sum
from ._inverse import Normal
from ._kernel import SlowKernelWarning
from ._solve import Solution
from ._table import Table
from ._transform import Report, Transform, load

__all__ = [
    "Candidate",
    "DelayAndSum",
    "Estimate",
    "Grid",
    "Normal",
    "Report",
    "SlowKernelWarning",
    "Solution",
    "Table",
    "Transform",
    "delay_and_sum",
    "load",
]
__version__: str = _native.VERSION
