# python -m noisecov.gradients
defaults:
  - shared
  - _self_

modes: [forward, reverse, autograd, numeric]
seconds: 1.0                  # each mode is timed for about this long, and at least three times
