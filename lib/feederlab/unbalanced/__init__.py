"""Studies of OpenDSS circuits. A linear model proposes, and the engine decides."""
