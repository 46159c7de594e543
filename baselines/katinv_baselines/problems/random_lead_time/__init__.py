"""Baselines for RandomLeadTime."""
