"""The learner `cma`, which tunes a small neural network by CMA-ES and needs no torch."""
