"""The one input layer: raw data, checked once, with its labels."""

from .core import Observations
from .parse import observe, split_arguments

__all__ = ["Observations", "observe", "split_arguments"]
