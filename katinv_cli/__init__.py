"""The `katinv` command."""

from katinv_cli._main import main

__all__ = ["main"]
