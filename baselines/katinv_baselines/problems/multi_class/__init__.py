"""Baselines for MultiClass."""
