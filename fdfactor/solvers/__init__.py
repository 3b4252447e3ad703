"""Estimators on plain arrays. Nothing here knows of labels, xarray, pandas or plots."""
