"""Baselines for PeriodicLostSales."""
