"""Where Numba keeps one function's machine code: a file for each signature, with a checksum.

Numba's own index is shared by all signatures, so two processes can mix its entries up, and it
loads a damaged file as it is.
"""

import contextlib
import hashlib
import pickle
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize

from katinv_gym.storage import files

_CHECKSUM_BYTES = 32


class CheckedFiles:
    """Stands in for `numba.core.caching.IndexDataCacheFile`."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()
        return self._folder / f"{self._name}-{digest[:16]}.nbc"

    def load(self, key: Any) -> Any:
        """None, which has the function compiled again, unless the file is whole."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(code) if hashlib.sha256(code).digest() == checksum else None

    def save(self, key: Any, data: Any) -> None:
        code = serialize.dumps(data)
        # A cache that cannot be written only costs time.
        with contextlib.suppress(OSError, ValueError):
            files.write(self._path(key), hashlib.sha256(code).digest() + code, overwrite=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*.nbc"):
            path.unlink(missing_ok=True)
