"""The thesis's tables and studies, recomputed. Only this package reads the printed tables."""
