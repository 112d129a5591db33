"""Fixes over time: motion models, the filter and its error states, consistency, rivals."""
