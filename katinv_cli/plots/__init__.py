"""The pictures of `katinv plot`."""
