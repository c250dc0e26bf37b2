"""MonoSLAM: one extended Kalman filter over a moving camera and a map of points in space."""

from dun_slam.estimators.monoslam.estimator import MonoSlam

__all__ = ["MonoSlam"]
