"""One frame to one fix: `auto`, and the methods of the paper."""
