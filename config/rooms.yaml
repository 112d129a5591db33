# Three rooms off a hall, 13 x 8 m, with doors 1.4 m wide and eighteen downlights.
# Its floor plan is in the companion file, which scripts/sample_rooms.py draws.
/**:
  ros__parameters:
    map:
      frame_id: map
      bounds_min: [0.0, 0.0, 0.0]
      bounds_max: [13.0, 8.0, 2.0]
      led_defaults: {power: 5.0, lambertian_order: 1.5}
      vaps:
        hall_1: {position: [1.0, 0.7, 2.7], led_ids: [1]}
        hall_2: {position: [3.2, 1.9, 2.7], led_ids: [2]}
        hall_3: {position: [5.4, 0.7, 2.7], led_ids: [3]}
        hall_4: {position: [7.6, 1.9, 2.7], led_ids: [4]}
        hall_5: {position: [9.8, 0.7, 2.7], led_ids: [5]}
        hall_6: {position: [12.0, 1.9, 2.7], led_ids: [6]}
        west_1: {position: [1.0, 4.0, 2.7], led_ids: [7]}
        west_2: {position: [2.9, 4.0, 2.7], led_ids: [8]}
        west_3: {position: [1.0, 6.8, 2.7], led_ids: [9]}
        west_4: {position: [2.9, 6.8, 2.7], led_ids: [10]}
        middle_1: {position: [5.3, 4.0, 2.7], led_ids: [11]}
        middle_2: {position: [7.7, 4.0, 2.7], led_ids: [12]}
        middle_3: {position: [5.3, 6.8, 2.7], led_ids: [13]}
        middle_4: {position: [7.7, 6.8, 2.7], led_ids: [14]}
        east_1: {position: [10.1, 4.0, 2.7], led_ids: [15]}
        east_2: {position: [12.0, 4.0, 2.7], led_ids: [16]}
        east_3: {position: [10.1, 6.8, 2.7], led_ids: [17]}
        east_4: {position: [12.0, 6.8, 2.7], led_ids: [18]}
      companion: "rooms.e45854e7f7a6.npz"
    receiver:
      noise_variance: 2.0e-14
      relative_noise: 0.01
      mount_position: [0.0, 0.0, 0.2]
      fixed_height: 0.2
