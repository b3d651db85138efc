name: scoring
max_passes: 200
tolerance: 1.0e-4             # nats still to be gained
