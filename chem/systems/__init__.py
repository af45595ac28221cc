"""A method at one geometry, as the solver needs it."""
