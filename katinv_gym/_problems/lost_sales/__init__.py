"""Chapter 4: Poisson demand with lost sales, in continuous time."""
