"""One topology, with sites and a schedule for new devices."""
