"""Basis systems, differential operators and exact integrals."""
