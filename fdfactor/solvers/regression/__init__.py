"""The fits behind regressions, on plain arrays."""
