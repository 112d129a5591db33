"""The one least-squares problem behind `calibrate`, `map` and `locate --smooth`."""
