"""What can be proved or measured about a problem and its result."""
