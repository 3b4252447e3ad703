"""Saved files and pickles: what they hold, apart from the classes that hold it in memory."""
