"""The one way in which kernels are compiled and cached."""

import fcntl
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that loops vectorise. NaN must keep its meaning, so "nnan" is left out.
FAST_MATH = {"reassoc", "contract", "nsz"}
NEWEST_KNOWN_NUMBA = (0, 68)

# numba checks every signed index for wrap-around, which stops loops from vectorising.
unsigned = cast(Callable[[int], int], numba.uint64)
indices = cast(Callable[..., Iterator[tuple[int, ...]]], np.ndindex)
_numba: Any = numba  # its type stubs leave out the settings used here


@cache
def cache_folder() -> str | None:
    """A private, writable folder named after the kernels' source, or None if there is none.

    numba notices edits only to a kernel's own file, not to those that it calls. A new name does.
    """
    sources = sorted(Path(__file__).parent.glob("*.py"))
    version = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [os.environ.get("NUMBA_CACHE_DIR", ""), os.path.join(home, "tl4d")]
    with suppress(OSError):
        roots.append(os.path.join(tempfile.gettempdir(), f"tl4d-kernels-{os.getuid()}"))
    for root in map(Path, filter(os.path.isabs, roots)):
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.lstat().st_uid == os.getuid():  # the cache is code: never load another user's
                (root / version).mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=root / version).close()
                return str(root / version)
    return None


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first set up its whole compiler, for 0.3 s, though cached code needs only the runtime.

        This leans on numba's insides, so it serves known versions only.
        """
        if _numba.version_info.short <= NEWEST_KNOWN_NUMBA:
            with suppress(OSError):
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        """Two processes that saved at once could swap their files. A full disk only costs the next run time."""
        with suppress(OSError), open(os.path.join(self.cache_path, "lock"), "ab") as lock:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL. The engine's threads supply the parallelism."""
    compiled = _numba.njit(nogil=True, fastmath=FAST_MATH, error_model="numpy", no_cfunc_wrapper=True)(
        function
    )
    if folder := cache_folder():
        usual, _numba.config.CACHE_DIR = _numba.config.CACHE_DIR, folder  # read as the cache is made
        try:
            compiled._cache = _Cache(function)
        finally:
            _numba.config.CACHE_DIR = usual
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a part of a kernel's inner loop, which may not allocate.

    An ordinary call counts references to each array that it is given, at ten times the cost of the work.
    """
    compile_ = _numba.njit(
        fastmath=FAST_MATH, error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True
    )
    return cast(Function, compile_(function))


class _CompileNotice(event.Listener):
    """Explains the pause of a first run."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("tl4d_cli"):
            self.told = True
            later = "Later runs skip this." if cache_folder() else "Set NUMBA_CACHE_DIR to keep them."
            log.info(f"Compiling kernels for this machine, which takes up to a minute. {later}")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
