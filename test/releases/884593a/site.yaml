# Fitted by vlc-loc calibrate.
# Tones chosen by vlc-loc tones.
# Made from lamps.csv by vlc-loc site.
# Lengths are metres. In a list, give every number a decimal point, or none.
/**:
  ros__parameters:
    receiver:
      noise_variance: 1.07337e-13       # Variance of a reading, RSS units².
      relative_noise: 0.0210443         # Adds (this × RSS)² to a reading's variance.
      mount_position: [0.0, 0.0, 0.2]   # The photodiode in the base frame, m.
      fixed_height: 0.2                 # Known map z of the photodiode, m: solve x and y only.
      angular_order: 1.0
      covariance_scale: 1.00955
      mount_rpy_deg: [0.0, 0.0, 0.0]
    map:
      frame_id: map                     # Name of the map frame.
      bounds_min: [-0.5, -0.5, 0.0]     # Lowest x, y, z of the photodiode, m.
      bounds_max: [8.5, 6.5, 2.2]       # Highest x, y, z of the photodiode, m.
      led_defaults:                     # `vlc-loc calibrate` fits these for each LED.
        power: 5.0                      # Scales the LED's RSS into the receiver's unit.
        lambertian_order: 1.5           # Mode number n: higher is a narrower beam.
      vaps:                             # The lamps. One with no angles points straight down.
        lamp_1: {position: [1.0, 1.0, 2.7], led_ids: [1]}
        lamp_2: {position: [3.0, 1.0, 2.7], led_ids: [2], azimuth_deg: 30.0}
        lamp_3: {position: [5.0, 1.0, 2.7], led_ids: [3], azimuth_deg: 60.0}
        lamp_4: {position: [7.0, 1.0, 2.7], led_ids: [4], azimuth_deg: 90.0}
        lamp_5: {position: [1.0, 3.0, 2.7], led_ids: [5]}
        lamp_6: {position: [3.0, 3.0, 2.7], led_ids: [6]}
        lamp_7: {position: [5.0, 3.0, 2.7], led_ids: [7]}
        lamp_8: {position: [7.0, 3.0, 2.7], led_ids: [8]}
        lamp_9: {position: [1.0, 5.0, 2.7], led_ids: [9]}
        lamp_10: {position: [3.0, 5.0, 2.7], led_ids: [10], azimuth_deg: 30.0}
        lamp_11: {position: [5.0, 5.0, 2.7], led_ids: [11], azimuth_deg: 60.0}
        lamp_12: {position: [7.0, 5.0, 2.7], led_ids: [12], azimuth_deg: 90.0}
      leds:                             # What differs from LED to LED, by id.
        1: {beam: oval, tone_hz: 3015.0, power: 5.69415, offset: 0.0, noise_variance: 1.07337e-13,
            azimuth_deg: 0.0}
        2: {beam: oval, tone_hz: 3176.0, power: 5.03713, offset: 0.0, noise_variance: 8.78805e-14,
            azimuth_deg: 30.0}
        3: {beam: oval, tone_hz: 3337.0, power: 4.53563, offset: 0.0, noise_variance: 8.78805e-14,
            azimuth_deg: 60.0}
        4: {beam: oval, tone_hz: 3515.0, power: 7.30797, offset: 0.0, noise_variance: 1.07337e-13,
            azimuth_deg: 90.0}
        9: {beam: oval, tone_hz: 4338.0, power: 6.01466, offset: 0.0, noise_variance: 1.07337e-13,
            azimuth_deg: 0.0}
        10: {beam: oval, tone_hz: 4515.0, power: 6.04748, offset: 0.0, noise_variance: 1.07337e-13,
            azimuth_deg: 30.0}
        11: {beam: oval, tone_hz: 4715.0, power: 5.76672, offset: 0.0, noise_variance: 1.31102e-13,
            azimuth_deg: 60.0}
        12: {beam: oval, tone_hz: 5015.0, power: 7.63794, offset: 0.0, noise_variance: 1.07337e-13,
            azimuth_deg: 90.0}
        5: {tone_hz: 3676.0, power: 7.41242, lambertian_order: 1.5, offset: 0.0, noise_variance: 
            1.07337e-13}
        6: {tone_hz: 3855.0, power: 4.86728, lambertian_order: 1.5, offset: 0.0, noise_variance: 
            1.07337e-13}
        7: {tone_hz: 4016.0, power: 5.76297, lambertian_order: 1.5, offset: 0.0, noise_variance: 
            7.19505e-14}
        8: {tone_hz: 4177.0, power: 4.76757, lambertian_order: 1.5, offset: 0.0, noise_variance: 
            1.31102e-13}
      beams:                            # Tabulated beams, which lamps share by name.
        oval:
          c_deg: [0.0, 30.0, 60.0, 90.0]
          gamma_deg: [0.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 90.0]
          intensity: [1000.0, 1028.0, 1081.0, 1094.0, 1008.0, 817.0, 566.0, 322.0, 128.0, 0.0,
                1000.0, 1023.0, 1060.0, 1044.0, 924.0, 707.0, 452.0, 227.0, 73.0, 0.0, 1000.0,
                1013.0, 1018.0, 951.0, 777.0, 531.0, 288.0, 113.0, 23.0, 0.0, 1000.0, 1007.0, 997.0,
                907.0, 713.0, 460.0, 230.0, 80.0, 13.0, 0.0]
    sample_rate: 48000.0
    window: 0.05
