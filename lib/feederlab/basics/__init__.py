"""What every layer needs: errors, checks of arguments, the clock and the gap."""
