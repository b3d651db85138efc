# python -m noisecov.train. docs/configuration.md explains each key.
defaults:
  - shared
  - optimizer: auto
  - _self_

gradient: auto                # auto, forward, reverse, autograd or numeric
report: true                  # false: no report.html, exports or plots, as for a sweep
progress: true
trainer:                      # Lightning's
  accelerator: cpu
  devices: 1                  # processes on each machine; more than one means DDP
  num_nodes: 1
  strategy: auto
