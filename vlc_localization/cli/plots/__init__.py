"""Figures. Each function draws one file."""
