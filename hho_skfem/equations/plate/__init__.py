"""Kirchhoff's plate, and the beam."""
