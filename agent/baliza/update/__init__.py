"""Signed updates: verify, fetch, stage, switch, and roll back."""
