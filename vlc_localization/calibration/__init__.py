"""Fitting a site to a survey, and scoring fixes against truth."""
