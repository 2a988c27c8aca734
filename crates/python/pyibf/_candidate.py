"""What each method estimated, or why it declined."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What a method should cost. Times are those of a fixed model of one thread, and serve to compare methods."""

    build_seconds: float
    """The time of what was left of the build, with its check."""
    apply_seconds: float
    """The time of one apply."""
    bytes: int
    """The memory."""
    optimistic: bool
    """Whether this is only a guess from the sizes, which shows the method at its best."""


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """How one method fared when a `Transform` was built."""

    method: str
    """Its name."""
    chosen: bool
    """Whether it is the one that runs."""
    reason: str
    """Why it was chosen or not, for people to read."""
    estimate: Estimate | None
    """Its last estimate; None if it declined at once, or was asked for by name."""


def candidate(method: str, chosen: bool, reason: str, figures: tuple[float, float, int, bool] | None) -> Candidate:
    """From what the native code reports."""
    estimate = None
    if figures is not None:
        build, apply, size, optimistic = figures
        estimate = Estimate(build_seconds=build, apply_seconds=apply, bytes=size, optimistic=optimistic)
    return Candidate(method=method, chosen=chosen, reason=reason, estimate=estimate)
