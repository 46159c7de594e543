"""What the baselines of every problem share. Private: see `katinv_baselines.__all__`."""
