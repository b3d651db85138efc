# The paper's Algorithm 1, in theta = log10(variance).
name: armijo
max_passes: 100000
max_iterations: 20
tolerance: 1.0e-3             # on the gradient's norm
theta: [-6.0, 2.0]            # the feasible set
first_step: 1.0               # each line search halves this...
sufficient: 1.0e-4            # ...until the loss falls by this share of what the gradient promises
