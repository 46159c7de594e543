"""The baselines of ShelfLife."""
