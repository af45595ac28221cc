"""What is constrained: regions, their weights and their targets."""
