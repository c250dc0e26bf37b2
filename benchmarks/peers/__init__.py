"""dun_slam beside the recipe and ORB-SLAM3, each as a whole process on the same files."""
