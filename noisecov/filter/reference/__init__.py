"""The same losses in plain torch, for autograd to differentiate on any device. They share no code with the kernels."""

from noisecov.filter.reference.inertial import linearise, run
from noisecov.filter.reference.kalman import Supervisor
from noisecov.filter.reference.linear import run_linear

__all__ = ["Supervisor", "linearise", "run", "run_linear"]
