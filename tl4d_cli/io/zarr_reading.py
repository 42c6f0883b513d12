"""A Zarr store that notices when it is replaced. Zarr is slow to import, so this is kept apart."""

from pathlib import Path
from typing import Any

from zarr.storage import LocalStore

from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.files import version_of


class UnchangedStore(LocalStore):
    """Chunks are opened by name, so a lazy result would show a later run's values under its own history."""

    def __init__(self, root: Path, mark: str) -> None:
        super().__init__(root, read_only=True)
        self._mark, self._version = root / mark, version_of(root / mark)

    async def get(self, *args: Any, **kwargs: Any) -> Any:
        chunk = await super().get(*args, **kwargs)
        if version_of(self._mark) != self._version:
            raise Tl4dError(f"{self.root} has been replaced since it was opened. Open it again.")
        return chunk
