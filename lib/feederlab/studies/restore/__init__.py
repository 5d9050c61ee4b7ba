"""Supply after a fault."""
