"""Chapter 2: several customer classes."""
