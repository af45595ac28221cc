"""What is solved: a manifold, an alignment, a block and an objective."""
