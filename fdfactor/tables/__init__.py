"""Reading tables of text and DataFrames into labelled data."""
