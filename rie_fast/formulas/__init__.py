"""Formulas: parsed, differentiated, bounded, and turned into machine code."""
