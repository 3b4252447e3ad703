"""Data in, and objects out to files and back."""
