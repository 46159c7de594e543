"""The entry points that EnvSpecs stored with release 0.1 name."""
