"""Baselines for Newsvendor."""
