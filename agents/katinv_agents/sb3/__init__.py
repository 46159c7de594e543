"""Training with Stable-Baselines3, which is imported only when it is needed."""
