"""One table of commands, and the fronts that serve it."""
