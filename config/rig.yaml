# A starting point for a robot with wheel odometry. Every setting is in defaults.yaml.
#   ros2 launch dun_slam rig.launch.py config:=rig.yaml
/**:
  ros__parameters:
    # A name under /dev/v4l/by-id still leads to the camera after it is plugged in again.
    source: /dev/video0

    # The lens, the height and the mount are learned while driving. State only what you know.
    #calibration: lens.yaml
    # Metres, vertically, from the camera to the ceiling.
    #ceiling_height: 2.0
    # x,y,z,roll,pitch,yaw of the camera in base_link. Zeros look up, the image's +x forward.
    #mount: "0,0,0,0,0,0"

    # The robot's base publishes this topic and odom -> base_link, and we add map -> odom.
    # With no wheel odometry, make it "", set publish_odom_tf to true, and give ceiling_height.
    wheel_odometry: odom
    publish_odom_tf: false

    # Most USB cameras reach 30 Hz at larger sizes only as MJPG.
    device.format: MJPG
    # Seconds. A whole period of the lamps' flicker, and short enough to keep turns sharp:
    # 0.01 under 50 Hz mains, 0.0083 under 60 Hz.
    device.exposure: 0.01
    device.mains_frequency: "50"
