"""The baselines of Retail."""
