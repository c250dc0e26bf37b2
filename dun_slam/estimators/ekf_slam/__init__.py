"""EKF-SLAM in the plane, from ceiling landmarks or from ranges and bearings."""

from dun_slam.estimators.ekf_slam.estimator import EkfSlam

__all__ = ["EkfSlam"]
