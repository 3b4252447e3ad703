"""Small tools that every layer may use; nothing here knows about functional data."""

__version__ = "0.4.0"
