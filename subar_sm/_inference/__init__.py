"""Tests, sets and diagnostics by name: the layer that users call."""
