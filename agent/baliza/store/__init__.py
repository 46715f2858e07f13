"""What the unit keeps on flash: the journal of points and counters, and the small settings."""
