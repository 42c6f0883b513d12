"""Figures, drawn with matplotlib and without pyplot."""
