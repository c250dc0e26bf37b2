"""Whole recordings, repeatably and without ROS: `dun-slam run` and `dun-slam calibrate`."""
