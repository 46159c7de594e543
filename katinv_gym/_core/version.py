"""The release's version, and those of the libraries that its numbers depend on."""

import platform
from importlib import metadata

__version__ = "0.1.0"


def versions(*more: str) -> dict[str, str]:
    """Versions to record beside a result."""
    libraries = ("gymnasium", "numpy", "scipy", "numba", *more)
    return {
        "katinv-gym": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in libraries},
    }
