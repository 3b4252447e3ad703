"""Covariances, bands, tests and diagnostics."""
