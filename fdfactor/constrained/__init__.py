"""Smoothing under a constraint: monotone or positive curves."""
