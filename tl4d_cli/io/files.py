"""Inputs that may be pipes, and outputs that appear whole or not at all."""

import atexit
import fcntl
import os
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, TypeAlias

from tl4d_cli.errors import Tl4dError, UsageError

PathLike: TypeAlias = str | os.PathLike[str]
STREAM = "-"
SCRATCH_PREFIX = ".tl4d-tmp-"
COPY_BYTES = 2**20

_scratch_folders: set[Path] = set()
_spools = ExitStack()
atexit.register(_spools.close)


@dataclass(frozen=True)
class InputFile:
    """A seekable, non-empty file, and the name by which the user knows it."""

    path: Path
    name: str
    version: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "version", version_of(self.path))

    def check_unchanged(self) -> None:
        """Blocks of an old file and a new one would make a plausible wrong map."""
        self.path.stat()  # a missing file is another error
        if version_of(self.path) != self.version:
            raise Tl4dError(f"{self.name} changed while it was being read.")

    def head(self, size: int) -> bytes:
        with self.path.open("rb") as file:
            return file.read(size)

    @property
    def is_netcdf(self) -> bool:
        return self.head(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")

    @property
    def is_text(self) -> bool:
        head = self.head(4096)
        return head[:2] in (b"\xff\xfe", b"\xfe\xff") or b"\0" not in head or utf16_order(head) is not None


Source: TypeAlias = PathLike | InputFile


def version_of(path: Path) -> str:
    """Changes whenever the file does."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return "missing"
    return f"{status.st_size} bytes, modified at {status.st_mtime_ns}"


def utf16_order(head: bytes) -> str | None:
    """The codec of UTF-16 text that has no byte-order mark, which shows in its alternate zeros."""
    for codec, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if low and b"\0" not in low and high.count(0) > 0.8 * len(high):
            return codec
    return None


def open_input(source: Source) -> InputFile:
    """Check a path. Standard input ("-") and other pipes are spooled to a file that lasts until exit."""
    if isinstance(source, InputFile):
        return source
    name = os.fspath(source)
    if name == STREAM:
        if sys.stdin is None or sys.stdin.isatty():
            raise UsageError("'-' reads standard input, but nothing is piped in.")
        return _spool(sys.stdin.buffer, "stdin")
    try:
        with open(name, "rb") as file:
            status = os.fstat(file.fileno())
            if not stat.S_ISREG(status.st_mode):
                return _spool(file, name)
    except FileNotFoundError:
        raise Tl4dError(f"{name}: no such file.") from None
    except (IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise Tl4dError(f"{name}: cannot be read: {error.strerror}.") from None
    if status.st_size == 0:
        raise Tl4dError(f"{name}: the file is empty (0 bytes).")
    return InputFile(Path(name).absolute(), name)


def _spool(stream: BinaryIO, name: str) -> InputFile:
    path = _spools.enter_context(scratch_folder(Path(tempfile.gettempdir()))) / "input"
    try:
        with path.open("wb") as file:
            shutil.copyfileobj(stream, file, COPY_BYTES)
    except OSError as error:
        raise Tl4dError(
            f"{name}: cannot be spooled: {error.strerror}. Set TMPDIR to a folder with room."
        ) from None
    if path.stat().st_size == 0:
        raise Tl4dError(f"{name} is empty: the command before it in the pipe failed or wrote nothing.")
    return InputFile(path, name)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A temporary folder, locked while in use so that a later run can tell a killed run's and clear it."""
    for folder in parent.glob(SCRATCH_PREFIX + "*"):
        with suppress(OSError), _locked(folder, fcntl.LOCK_EX | fcntl.LOCK_NB):
            # An empty, new folder may belong to a run that has not locked it yet.
            if any(folder.iterdir()) or time.time() - folder.stat().st_mtime > 60:
                shutil.rmtree(folder)
    folder = parent / (SCRATCH_PREFIX + os.urandom(8).hex())
    with ExitStack() as stack:
        _scratch_folders.add(folder)  # before it exists, for a signal may come at any moment
        stack.callback(_scratch_folders.discard, folder)
        folder.mkdir(0o700)
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        with suppress(OSError):  # some network file systems have no locks
            stack.enter_context(_locked(folder, fcntl.LOCK_EX))
        yield folder


def remove_scratch_folders() -> None:
    """For a process that is about to die."""
    for folder in 2 * list(_scratch_folders):  # twice, for another thread may be creating a file
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _locked(folder: Path, mode: int) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, mode)
        yield
    finally:
        os.close(descriptor)


def check_output(output: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that could not be written, or that would replace an input."""
    name = os.fspath(output)
    if name == STREAM:
        if sys.stdout.isatty():
            raise UsageError("Nowhere to write: give -o FILE, or pipe the result to another command.")
        return
    if os.path.isdir(name):
        raise UsageError(f"{name} is a folder: give a file name.")
    if not Path(name).resolve().parent.is_dir():
        raise Tl4dError(f"{name}: the folder {Path(name).parent} does not exist.")
    if os.path.isfile(name) and any(os.path.exists(path) and os.path.samefile(path, name) for path in inputs):
        raise UsageError(f"{name} is also an input, and would be lost: choose another output name.")


@contextmanager
def safe_output(output: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a temporary path. If the block succeeds, the file is renamed to `output` or sent to stdout."""
    check_output(output, inputs)
    name = os.fspath(output)
    is_stream = name == STREAM or (os.path.exists(name) and not os.path.isfile(name))
    final = Path(tempfile.gettempdir(), "output") if is_stream else Path(name).resolve()
    try:
        with scratch_folder(final.parent) as folder:
            draft = folder / "draft"
            yield draft
            if is_stream:
                _send(draft, name)
                return
            if final.exists():
                shutil.copymode(final, draft)
            draft.replace(final)
    except BrokenPipeError:
        raise
    except OSError as error:
        shown = f"stdout (spooled in {final.parent})" if name == STREAM else name
        raise Tl4dError(f"{shown}: cannot be written: {error.strerror or error}.") from None


def _send(draft: Path, name: str) -> None:
    with ExitStack() as stack:
        stream = sys.stdout.buffer if name == STREAM else stack.enter_context(open(name, "wb"))
        shutil.copyfileobj(stack.enter_context(draft.open("rb")), stream, COPY_BYTES)
        stream.flush()
