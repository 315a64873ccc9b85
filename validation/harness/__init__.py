"""Runs simulations, judges claims and writes reports. It knows no econometrics."""
