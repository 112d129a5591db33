# An ordinary 8 x 6 m ceiling of twelve downlights, over a floor robot. Start your own site here.
# Lengths are metres. In a list, write every number with a decimal point or none: ROS refuses a mix.
/**:                                    # any node, under any name and namespace
  ros__parameters:
    map:
      frame_id: map
      bounds_min: [0.0, 0.0, 0.0]       # where the photodiode can be
      bounds_max: [8.0, 6.0, 2.0]
      led_defaults:
        power: 5.0                      # scales RSS; `vlc-loc calibrate` finds it for you
        lambertian_order: 1.5           # half the intensity at 51 degrees
      vaps:                             # a lamp with no angles points straight down
        a1: {position: [1.0, 1.0, 2.7], led_ids: [1]}
        a2: {position: [3.0, 1.0, 2.7], led_ids: [2]}
        a3: {position: [5.0, 1.0, 2.7], led_ids: [3]}
        a4: {position: [7.0, 1.0, 2.7], led_ids: [4]}
        b1: {position: [1.0, 3.0, 2.7], led_ids: [5]}
        b2: {position: [3.0, 3.0, 2.7], led_ids: [6]}
        b3: {position: [5.0, 3.0, 2.7], led_ids: [7]}
        b4: {position: [7.0, 3.0, 2.7], led_ids: [8]}
        c1: {position: [1.0, 5.0, 2.7], led_ids: [9]}
        c2: {position: [3.0, 5.0, 2.7], led_ids: [10]}
        c3: {position: [5.0, 5.0, 2.7], led_ids: [11]}
        c4: {position: [7.0, 5.0, 2.7], led_ids: [12]}
    receiver:
      noise_variance: 1.0e-13           # in RSS units squared
      relative_noise: 0.02              # and 2 % of each reading
      mount_position: [0.0, 0.0, 0.2]   # the photodiode in the base frame
      fixed_height: 0.2                 # its map z is known: solve x and y only
