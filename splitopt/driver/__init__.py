"""The one loop that runs every solver, with what it is given and what it returns."""
