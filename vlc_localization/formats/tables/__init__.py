"""Delimited text: logs, truth and fixes."""
