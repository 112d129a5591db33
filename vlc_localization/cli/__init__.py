"""The `vlc-loc` command: one file for each subcommand."""
