"""Raw samples to RSS, and the choice of tones."""
