"""Baselines for LostSales."""
