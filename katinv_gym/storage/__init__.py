"""Stores things: `files` that are written whole and read without pickle, and the cache folder."""

from katinv_gym.storage.cache import cache_folder, is_ours, source_digest
from katinv_gym.storage.files import PathLike

__all__ = ["PathLike", "cache_folder", "is_ours", "source_digest"]
