"""From constraints to a solution: the problem, its start, solving it, and checkpoints."""
