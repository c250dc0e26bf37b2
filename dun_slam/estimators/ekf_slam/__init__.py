"""EKF-SLAM in the plane, from ceiling landmarks or from ranges and bearings.

A robot that has not moved has no heights, and so no ceiling landmarks. A new scale or mount is
applied at the next tracked frame, so one that comes after the last frame is not.
"""

from dun_slam.estimators.ekf_slam.estimator import EkfSlam

__all__ = ["EkfSlam"]
