"""`python -m feederlab`."""

from feederlab.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
