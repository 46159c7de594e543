"""A small network tuned by CMA-ES on compiled rollouts. It needs no torch."""
