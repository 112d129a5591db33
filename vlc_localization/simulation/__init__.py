"""Synthetic motion, RSS and odometry."""
