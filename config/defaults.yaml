# Every setting, with its default. Copy this file and uncomment what you change.
# The nodes and `dun-slam run --config` read it alike, and each ignores what is not its own.
# Written by `python -m dun_slam.config.reference`.
/**:
  ros__parameters:
    use_sim_time: false

    # --- The mount, the ceiling height and the shutter
    # Metres up from the camera to the ceiling itself, where the map starts; 0 for unknown. (0 to
    # 100)
    #ceiling_height: 0.0
    # x,y,z (metres) and roll,pitch,yaw (degrees) of the optical frame in base_link. All zeros looks
    # straight up, with the image's +x forward. (-360 to 360)
    #mount: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    # Seconds that a rolling shutter takes from the first row to the last. (-0.2 to 0.2)
    #readout: 0.0

    # --- Where images come from
    # A V4L2 device, a stream's URL, a video, a folder or a bag.
    #source: ''
    # The lens: a path, a file:// or package:// URL, or one line as in `640x480 plumb_bob fx fy cx
    # cy k1 k2 p1 p2`. With none, and no CameraInfo, it is learned.
    #calibration: ''
    # Which images of a bag; empty if it has only one image topic.
    #topic: ''
    # Hz: asked of a device, and assumed for images that carry no time. (0.001 to 10000)
    #rate: 30.0
    # The frame_id of the images.
    #camera_frame: camera_optical

    # --- Which estimators run, and what they start from
    # Several estimators, parted by commas; empty for `estimator`.
    #estimators: ''
    # What dun_node runs: dun, or one of its baselines. (dun, dun_plain, batch, full, naive,
    # diagonal)
    #estimator: dun
    # Known points in the first frame, for monoslam; empty for none.
    #target: ''
    # A TUM file that `run` scores against; empty for none.
    #truth: ''
    # Seeds all sampling. (0 to 4.29497e+09)
    #seed: 0

    # --- The map file
    # Loaded at start if it exists. odometry_node also saves to it.
    #map_file: ''
    # Use map_file without changing it.
    #localize: false
    # When extending a map, also save the parts of the drive that never joined it.
    #keep_unplaced: false
    # x,y,yaw (metres, radians) of the map's first pose. All zeros keeps a loaded map's own. (-1e+07
    # to 1e+07)
    #map_origin: [0.0, 0.0, 0.0]
    # x,y,yaw in the map to start from, such as a dock; empty for none. (-1e+07 to 1e+07)
    #initial_pose: ''
    # Seconds between odometry_node's saves of a changed map; 0 for none. (0 to 1e+06)
    #map_save_period: 60.0

    # --- The wheel odometry
    # A nav_msgs/Odometry topic, /tf or, offline, a TUM file; empty for none.
    #wheel_odometry: ''
    # Seconds added to the wheels' stamps to put them on the camera's clock. (-4e+09 to 4e+09)
    #wheel_time_offset: 0.0
    # True metres for each metre that the wheels count. (0.1 to 10)
    #wheel_scale: 1.0

    # --- How pose changes are measured
    # `keyframes`, or `paper` for the front end of the DUN paper, which knows no rotation.
    # (keyframes, paper)
    #odometry.method: keyframes
    # The most base frames that a frame is measured against. (1 to 3)
    #odometry.bases: 3
    # The most parallax between keyframes, as a share of the image's shorter side. (0.02 to 0.5)
    #odometry.keyframe_spacing: 0.21
    # The least that the body is taken to tilt as it drives: one sigma, in degrees. (0.001 to 5)
    #odometry.wobble: 0.05
    # Learn the lens, the mount and the wheels while driving. If false, all stay as given.
    #odometry.self_calibration: true
    # An image that is black wherever the camera's view is to be ignored.
    #odometry.mask: ''

    # --- The model of `dun` and its baselines
    # What a pose is. With xy, as in the paper, the robot never turns. (xy_yaw, xy)
    #dun.poses: xy_yaw
    # Metres a step of the paper's Brownian prior, for xy poses; 0 for none. (0 to 100)
    #dun.brownian_sigma: 0.0
    # dun leaves out a closure whose error is this many times the median one. (2 to 1e+09)
    #dun.outlier_ratio: 10.0

    # --- How the map is kept, and how far dead reckoning is trusted
    # The map's cap. Beyond it, the most crowded landmarks make way. (3 to 2000)
    #ekf_slam.max_landmarks: 300
    # Sightings that must agree before a landmark enters the map. (1 to 100)
    #ekf_slam.confirmations: 3
    # A landmark is pruned when it has failed this many more times than passed. (1 to 1000)
    #ekf_slam.max_failures: 10
    # The share of good sightings that the gate admits. (0.5 to 0.999999)
    #ekf_slam.gate: 0.999
    # Metres plus radians of motion before the same landmarks are used again. Sightings from one
    # spot repeat one error. (0 to 10)
    #ekf_slam.spacing: 0.05
    # Trust the sightings' ids. If false, associate by position.
    #ekf_slam.use_ids: true
    # Dead reckoning's sigma in metres, after driving a metre and after turning a radian. (0 to 10)
    #ekf_slam.position_noise: [0.02, 0.02]
    # Dead reckoning's sigma in radians, after driving a metre and after turning a radian. (0 to 10)
    #ekf_slam.heading_noise: [0.02, 0.05]

    # --- How much to measure and to keep, and how briskly the camera moves
    # Landmarks measured in a frame. More are tried only if those fail. (8 to 100)
    #monoslam.measurements: 24
    # The most landmarks in the map. Beyond it, the densest parts are thinned. (20 to 1000)
    #monoslam.max_landmarks: 150
    # Standard deviation of the camera's acceleration, in m/s². (0.01 to 100)
    #monoslam.acceleration: 6.0
    # Standard deviation of its angular acceleration, in rad/s². (0.01 to 100)
    #monoslam.angular_acceleration: 6.0
    # Standard deviation of a perfect match, in pixels of the reduced image. (0.05 to 5)
    #monoslam.pixel_noise: 0.3

    # --- How images with depth are aligned
    # The distribution that photometric errors are taken to follow. (gaussian, laplace, huber,
    # student_t)
    #rgbd.loss: student_t
    # A keyframe is replaced when less than this share of it is in view. (0.4 to 1)
    #rgbd.overlap: 0.8

    # --- How a node starts
    # Become active by itself. False waits for a lifecycle manager.
    #autostart: true

    # --- The names of the coordinate frames
    # The frame of the estimators' poses.
    #map_frame: map
    # The frame of the dead-reckoned pose, which never jumps.
    #odom_frame: odom
    # The robot's frame: x forward, y left, z up.
    #base_frame: base_link

    # --- How `camera_node` plays a recording
    # 1 for real time, 2 for twice as fast. (0.001 to 1000)
    #playback.speed: 1.0
    # Start again at the end, rather than exit.
    #playback.loop: false
    # Topics, parted by commas, that must have publishers first. A reader is always awaited.
    #playback.wait_for: ''

    # --- What `camera_node` asks of a V4L2 device
    # Pixels; 0 for the calibration's, or else about 640. (0 to 16384)
    #device.width: 0
    # Pixels; 0 for the calibration's, or else about 480. (0 to 16384)
    #device.height: 0
    # A four-letter code, such as MJPG; empty for OpenCV's choice, such as YUYV before MJPG.
    #device.format: ''
    # Seconds; 0 for automatic, -1 to leave it. (-1 to 10)
    #device.exposure: -1.0
    # In the device's own units; -1 to leave it. (-1 to 2.14748e+09)
    #device.gain: -1
    # Hz of the lamps' supply, against flicker; 0 turns the filter off. (keep, 0, 50, 60)
    #device.mains_frequency: keep
    # In the device's own units, with autofocus off; -1 to leave both. (-1 to 2.14748e+09)
    #device.focus: -1

    # --- How a node reads the camera's topics
    # compressed reads camera/image_raw/compressed. (raw, compressed)
    #image_transport: raw
    # Images that may wait; then the oldest is dropped. (1 to 1000)
    #image_queue: 10
    # A calibration to use instead of camera/camera_info.
    #override_calibration: ''
    # Take the mount from TF: base_link -> the images' frame.
    #mount_from_tf: false

    # --- What `odometry_node` publishes
    # Also publish odom -> base_link on /tf.
    #publish_odom_tf: false
    # Seconds between messages on odometry/ceiling and map_points, at least. (0.1 to 3600)
    #ceiling_period: 5.0

    # --- What an estimator's node publishes
    # Publish map -> odom on /tf. Unless it is given, only dun_node does.
    #publish_tf: true
    # Seconds by which map -> odom is post-dated. (0 to 60)
    #transform_tolerance: 0.2
    # The most poses in a path message. (2 to 100000)
    #path_poses: 500
    # The most ellipses along the path. (1 to 10000)
    #path_ellipses: 50
    # Magnifies the ellipses; 1 is their true size. (1 to 10000)
    #ellipse_scale: 1.0
