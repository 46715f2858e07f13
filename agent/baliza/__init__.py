"""Baliza, a vehicle tracking agent. Only `__version__` and the `baliza` command are public."""

__version__ = "0.1.0"
