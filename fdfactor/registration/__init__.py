"""Aligning curves by warping their argument."""
