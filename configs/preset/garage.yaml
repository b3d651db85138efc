# @package _global_
initial: {gyro: 0.1, accel: 0.1}  # as in the paper
head: {loops: diagonal}           # a graph's information matrices are no measure of its loops' noise, so psi is learned
