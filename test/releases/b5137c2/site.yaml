# Fitted to a survey by vlc-loc calibrate.
/**:
  ros__parameters:
    map:
      frame_id: map
      bounds_min: [0.0, 0.0, 0.0]
      bounds_max: [8.0, 6.0, 2.0]
      led_defaults:
        power: 5.0
        lambertian_order: 1.5
      vaps:
        a1:
          position: [1.0, 1.0, 2.7]
          led_ids: [1]
        a2:
          position: [3.0, 1.0, 2.7]
          led_ids: [2]
        a3:
          position: [5.0, 1.0, 2.7]
          led_ids: [3]
        a4:
          position: [7.0, 1.0, 2.7]
          led_ids: [4]
        b1:
          position: [1.0, 3.0, 2.7]
          led_ids: [5]
        b2:
          position: [3.0, 3.0, 2.7]
          led_ids: [6]
        b3:
          position: [5.0, 3.0, 2.7]
          led_ids: [7]
        b4:
          position: [7.0, 3.0, 2.7]
          led_ids: [8]
        c1:
          position: [1.0, 5.0, 2.7]
          led_ids: [9]
        c2:
          position: [3.0, 5.0, 2.7]
          led_ids: [10]
        c3:
          position: [5.0, 5.0, 2.7]
          led_ids: [11]
        c4:
          position: [7.0, 5.0, 2.7]
          led_ids: [12]
      leds:
        1:
          power: 4.55611
          lambertian_order: 1.92988
          offset: -2.86851e-09
          noise_variance: 1.12363e-13
          position: [0.99272, 1.01232, 2.70128]
          direction: [-0.01103, 0.007782, -0.999909]
        2:
          power: 4.244
          lambertian_order: 1.93399
          offset: 8.59438e-08
          noise_variance: 9.19946e-14
          position: [2.99787, 1.02168, 2.69751]
          direction: [-0.01043, 0.016944, -0.999802]
        3:
          power: 4.03043
          lambertian_order: 1.89343
          offset: 3.03153e-08
          noise_variance: 1.12363e-13
          position: [5.01724, 0.99466, 2.69188]
          direction: [0.013787, 0.00534, -0.999891]
        4:
          power: 5.55719
          lambertian_order: 1.86878
          offset: 1.1002e-07
          noise_variance: 1.12363e-13
          position: [6.99101, 1.00149, 2.70177]
          direction: [-0.024507, -0.007537, -0.999671]
        5:
          power: 5.62552
          lambertian_order: 1.83557
          offset: 1.01097e-07
          noise_variance: 1.12363e-13
          position: [0.99544, 3.00408, 2.71768]
          direction: [-0.004575, 0.037596, -0.999283]
        6:
          power: 4.21823
          lambertian_order: 1.90083
          offset: 8.00272e-08
          noise_variance: 1.3724e-13
          position: [2.99431, 2.98553, 2.69378]
          direction: [0.005819, -0.032839, -0.999444]
        7:
          power: 4.75596
          lambertian_order: 1.87812
          offset: -3.82627e-09
          noise_variance: 9.19946e-14
          position: [4.95469, 3.0125, 2.71327]
          direction: [-0.022113, 0.008523, -0.999719]
        8:
          power: 4.24639
          lambertian_order: 1.84678
          offset: -1.03446e-08
          noise_variance: 1.3724e-13
          position: [6.98789, 3.01146, 2.71824]
          direction: [-0.009602, 0.0163, -0.999821]
        9:
          power: 4.75439
          lambertian_order: 1.89986
          offset: -1.87344e-08
          noise_variance: 1.3724e-13
          position: [0.99202, 4.99942, 2.71184]
          direction: [-0.022104, -0.003181, -0.999751]
        10:
          power: 4.71776
          lambertian_order: 1.95879
          offset: 4.53737e-09
          noise_variance: 1.3724e-13
          position: [3.00274, 5.01522, 2.68365]
          direction: [0.001842, 0.0291, -0.999575]
        11:
          power: 4.77391
          lambertian_order: 1.88304
          offset: 9.14708e-10
          noise_variance: 1.3724e-13
          position: [5.01176, 5.04276, 2.70887]
          direction: [-0.0145, 0.021935, -0.999654]
        12:
          power: 5.58622
          lambertian_order: 1.8631
          offset: -6.2471e-08
          noise_variance: 9.19946e-14
          position: [6.97831, 5.00509, 2.71541]
          direction: [-0.027337, 0.015522, -0.999506]
    receiver:
      noise_variance: 1.12363e-13
      relative_noise: 0.0204976
      mount_position: [-0.00218, -0.0013, 0.2]
      fixed_height: 0.2
      angular_order: 0.640717
      covariance_scale: 1.43691
      mount_rpy_deg: [0.0, 0.0, 0.0]
