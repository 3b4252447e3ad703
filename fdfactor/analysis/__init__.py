"""What is done with curves once they are smooth: a file for each method."""
