"""What runs many states."""
