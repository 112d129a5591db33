# The signal strength of some LEDs, measured at one moment by one photodiode.
std_msgs/Header header  # stamp: when it was measured. frame_id: the photodiode, looking along +z

# Parallel arrays. Leave out an LED that was not measured; send 0 for one that was dark.
uint32[] led_id
float64[] rss           # in any linear unit, never dBm
float64[] variance      # may be empty; replaces the site's noise_variance for that reading
