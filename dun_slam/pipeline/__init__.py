"""What live and offline runs share: every policy from a frame to a pose. It knows no ROS."""
