"""Formulas such as ``y ~ 1 + c + [x + w ~ z1 + z2]``: syntax, factors, coding, design."""
