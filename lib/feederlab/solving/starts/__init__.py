"""First solutions that a model finds by itself, with no AC power flow."""
