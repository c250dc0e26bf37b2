"""Compile the kernels, or load them from the cache, before a frame has to wait for them."""

from dun_slam.estimators import estimator_class


def warm_up(part: str) -> None:
    """`part` is "odometry" or the name of an estimator."""
    if part == "odometry":
        from dun_slam.pipeline.front_end import warm_up_odometry

        warm_up_odometry()
    else:
        estimator_class(part).warm_up()
