"""From RSS frames to fixes, and from fixes and odometry to a track."""
