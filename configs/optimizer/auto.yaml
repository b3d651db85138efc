# Scoring for a likelihood, and L-BFGS for the other objectives. null: that optimiser's own default.
name: auto
max_passes: null
tolerance: null
