"""Baselines for Network."""
