"""Site files, logs, bags and fix files."""
