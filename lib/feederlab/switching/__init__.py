"""The order in which to operate the switches, with the power flow of each step."""
