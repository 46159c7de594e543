"""Chapter 3: unit demand with backlog, in continuous time."""
