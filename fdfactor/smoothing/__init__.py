"""Penalised least squares: the numerical core, and `smooth_basis` on top of it."""
