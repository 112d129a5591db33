"""Drives under a real Nav2, which must be installed and sourced."""
