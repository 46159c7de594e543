"""The baselines of DualSourcing."""
