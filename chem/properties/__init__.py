"""Functions of solutions."""
