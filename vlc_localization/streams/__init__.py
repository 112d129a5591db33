"""Stamped inputs to aligned records: order, gathering, interpolation and frames."""
