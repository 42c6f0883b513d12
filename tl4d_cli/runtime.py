"""How a run uses the machine. Nothing here changes a result."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from tl4d_cli.cluster import Cluster

Progress: TypeAlias = Callable[[str, int], AbstractContextManager[Callable[[], None]]]


@contextmanager
def no_progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    yield lambda: None


def usable_cores() -> int:
    """The cores that this process may run on, which under SLURM or taskset is not all of them."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Runtime:
    threads: int = field(default_factory=usable_cores)
    memory_mib: float | None = None
    cluster: "Cluster | None" = None  # computes the blocks, in place of the threads
    progress: Progress = no_progress
    command: str | None = None  # the command line, for the history of what is written


_current: ContextVar[Runtime | None] = ContextVar("runtime", default=None)


def current() -> Runtime:
    return _current.get() or Runtime()


@contextmanager
def using(runtime: Runtime) -> Iterator[None]:
    """Run the workflows called inside this block with `runtime`."""
    token = _current.set(runtime)
    try:
        yield
    finally:
        _current.reset(token)
