"""The site file, what it is made from, and what is kept beside it."""
