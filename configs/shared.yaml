# What both commands have.
defaults:
  - data: loop_to_open
  - head: diagonal
  - _self_
  - optional preset: ${data}
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
overwrite: false              # true: replace what an earlier run left in `out`
seed: 0                       # for the weights and batches of networks; a simulator has data.seed
objective: full               # full, odometry, ape, mse or innovation
likelihood: gaussian          # gaussian or student

filter:
  bias: false                 # bias states; true by default for files and bags
  linearisations: 2           # of the supervisory measurements; the paper has 1

init: null                    # a Kalibr imu.yaml or an earlier result.json, which takes the place of what follows
initial:                      # standard deviations: one, or one for each axis, or [m, rad]. These are the paper's
  gyro: 0.31622776601683794
  accel: 0.31622776601683794
  position: 1.0
  odometry: 3.1622776601683795
  gyro_bias: 1.0e-4           # the paper has no biases and no Student-t
  accel_bias: 1.0e-3
  dof: 5.0

hydra:
  run: {dir: .}
  sweep: {dir: "${out}"}
  output_subdir: null
  job: {chdir: false}
  help:
    header: noisecov. Its docs/configuration.md explains each key.
