"""The compiled filter. Each rule stands beside its tangent (forward mode) and its adjoint (reverse mode).

A tangent of a pose is a perturbation on its right, X Exp(delta), ordered position, rotation, velocity. In a tangent
rule `d_x` is the derivative of x; in an adjoint rule `x_bar` is the gradient of the loss in x. Kernels allocate
nothing: they work in named records of arrays that the caller provides.
"""
