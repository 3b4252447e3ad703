"""Depths of curves, and the functional boxplot."""
