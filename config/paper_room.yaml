# The room of Sahin et al., "Hybrid 3D Localization for Visible Light Communication Systems".
# Lengths are metres. In a list, write every number with a decimal point or none: ROS refuses a mix.
/**:                                    # any node, under any name and namespace
  ros__parameters:
    map:
      frame_id: map
      bounds_min: [0.0, 0.0, 0.0]       # where the photodiode can be
      bounds_max: [5.0, 4.0, 3.0]
      led_defaults:
        power: 1.0
        lambertian_order: 10.0          # the paper studies 10 and 30
      vaps:                             # one access point in each top corner, facing in
        south_west:
          position: [0.0, 0.0, 3.0]
          azimuth_deg: 45.0             # from +x toward +y
          ceiling_angle_deg: 30.0       # its axis, below the ceiling
          polar_angle_deg: 20.0         # each LED, away from that axis
          led_ids: [0, 1, 2, 3]
        south_east:
          position: [5.0, 0.0, 3.0]
          azimuth_deg: 135.0
          ceiling_angle_deg: 30.0
          polar_angle_deg: 20.0
          led_ids: [4, 5, 6, 7]
        north_east:
          position: [5.0, 4.0, 3.0]
          azimuth_deg: 225.0
          ceiling_angle_deg: 30.0
          polar_angle_deg: 20.0
          led_ids: [8, 9, 10, 11]
        north_west:
          position: [0.0, 4.0, 3.0]
          azimuth_deg: 315.0
          ceiling_angle_deg: 30.0
          polar_angle_deg: 20.0
          led_ids: [12, 13, 14, 15]
    receiver:
      area: 1.0e-4                      # 1 cm2
      fov_deg: 85.0
      noise_variance: 1.0e-13           # in RSS units squared
