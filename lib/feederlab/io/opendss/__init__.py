"""OpenDSS circuits. A script is screened, and only then given to the engine in a child process."""
