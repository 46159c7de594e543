"""Chapter 1: a stock level from a small sample of demand."""
