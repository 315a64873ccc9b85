"""Studies of size, power and coverage. Run them with ``python -m validation``."""
