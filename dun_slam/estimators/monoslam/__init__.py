"""MonoSLAM: one extended Kalman filter over a moving camera and a map of points in space.

Nothing in it is random, so the seed changes nothing. A lost frame is compared with the whole map,
and costs several tracked ones. No second map is started.
"""

from dun_slam.estimators.monoslam.estimator import MonoSlam

__all__ = ["MonoSlam"]
