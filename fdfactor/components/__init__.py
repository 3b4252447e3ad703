"""Principal components and canonical correlation."""
