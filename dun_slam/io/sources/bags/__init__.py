"""ROS 1 and ROS 2 bags, without ROS.

The rosbags library decodes the messages. The files are parsed here, front to back, because its
readers refuse a file that a crash has cut short, and stop at the first damaged chunk.
"""
