"""A record of each file that a result was made from, by which anyone can tell that file later."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from tl4d_cli.io.files import SCRATCH_PREFIX, version_of

MOST_HASHED_BYTES = 2**26  # hashing a larger file would take longer than mapping it


@dataclass(frozen=True)
class InputRecord:
    """A large file is recorded by its place and version, and hashed when a report asks, if it is still the same."""

    name: str
    size: int
    sha256: str = ""
    path: str = ""
    version: str = ""

    @classmethod
    def of(cls, path: Path) -> "InputRecord":
        name, size = (
            "standard input" if path.parent.name.startswith(SCRATCH_PREFIX) else path.name,
            path.stat().st_size,
        )
        if size > MOST_HASHED_BYTES:
            return cls(name, size, path=str(path), version=version_of(path))
        return cls(name, size, _sha256(path))

    @classmethod
    def parse(cls, line: str) -> "InputRecord":
        with suppress(ValueError, TypeError):
            record = cls(**json.loads(line))
            if all(isinstance(value, int if key == "size" else str) for key, value in asdict(record).items()):
                return record
        return cls(line, 0)

    def __str__(self) -> str:
        return json.dumps({key: value for key, value in asdict(self).items() if value})

    def checksum(self) -> str | None:
        """None if the file has gone or changed since."""
        with suppress(OSError, ValueError):
            if not self.sha256 and Path(self.path).is_file() and version_of(Path(self.path)) == self.version:
                return _sha256(Path(self.path))
        return self.sha256 or None


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
