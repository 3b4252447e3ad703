"""Finding factors: their number, their loadings, and the search that joins them to the curves."""
