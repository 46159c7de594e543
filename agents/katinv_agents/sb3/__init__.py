"""All that needs Stable-Baselines3. Nothing here imports it until it is called."""
