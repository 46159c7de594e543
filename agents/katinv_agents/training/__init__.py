"""Training a run: its settings, its record and its checkpoints."""
