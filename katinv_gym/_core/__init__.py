"""What every problem shares. Private: the public names are in `katinv_gym.__all__`."""
