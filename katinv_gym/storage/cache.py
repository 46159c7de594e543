"""The cache folder, and the digests that keep one release's files from another's."""

import hashlib
import os
import sys
from functools import cache
from pathlib import Path

import platformdirs

_PACKAGES = ("katinv_gym", "katinv_baselines", "katinv_agents")


def cache_folder() -> Path:
    """Return KATINV_CACHE_DIR if it is set, and otherwise the user's usual folder for caches."""
    return Path(os.environ.get("KATINV_CACHE_DIR") or platformdirs.user_cache_dir("katinv-gym"))


@cache
def source_digest(package: str) -> str:
    """Return a digest of all source files of an imported package."""
    digest = hashlib.sha256()
    folder = Path(sys.modules[package].__file__ or "").parent
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def is_ours(module: str) -> bool:
    """Return whether a module is in one of our packages, whose changes a cache can notice."""
    return module.partition(".")[0] in _PACKAGES
