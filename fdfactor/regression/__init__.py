"""Regression with functional responses or covariates."""
