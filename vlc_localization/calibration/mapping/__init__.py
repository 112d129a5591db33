"""Finding the lamps from one drive."""
