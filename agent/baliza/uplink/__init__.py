"""Sending: the HTTP transport, the delivery policy, and one module for each service."""
