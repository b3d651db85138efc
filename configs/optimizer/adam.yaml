name: adam
max_passes: 2000
tolerance: 0.01               # on the largest entry of the gradient
learning_rate: 0.2
