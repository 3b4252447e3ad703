"""The kernel smoothers that the paper compares itself with."""
