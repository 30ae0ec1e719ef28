"""Protocols over time, turning points and stimuli, for many loadings at once."""
