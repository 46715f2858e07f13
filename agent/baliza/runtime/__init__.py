"""The running agent: the loop that owns the core, and the threads around it."""
