"""Points of a product space, stacks of matrices and dominant subspaces."""
