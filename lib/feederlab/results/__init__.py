"""The one result type, and how it is shown and stored."""
