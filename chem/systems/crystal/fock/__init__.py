"""The energy of a cell and its derivatives."""
