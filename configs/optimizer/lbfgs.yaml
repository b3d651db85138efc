name: lbfgs
max_passes: 2000
tolerance: 0.01               # on the largest entry of the gradient
max_step: 1.0                 # in log standard deviations
