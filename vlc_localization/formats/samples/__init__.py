"""Files of a photodiode's raw samples."""
