"""A periodic cell, on a uniform mesh."""
