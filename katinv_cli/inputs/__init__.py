"""From arguments to problems, histories and policies."""
