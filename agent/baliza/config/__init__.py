"""The configuration: its keys, their checks, and the file and overrides that give them values."""
