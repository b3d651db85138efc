# @package _global_
initial: {gyro: 0.1, accel: 0.1}  # as in the paper
