"""The files that users bring and that commands write. All go through `text.py`."""
