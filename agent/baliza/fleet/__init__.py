"""The operator's side. A unit never imports this."""
