"""Small tools that every layer may use; nothing here knows about functional data."""
