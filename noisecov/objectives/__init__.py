"""What a fit minimises: a likelihood, or one of the paper's baselines."""

from noisecov.objectives.terms import LIKELIHOODS, OBJECTIVES, pose_errors

__all__ = ["LIKELIHOODS", "OBJECTIVES", "pose_errors"]
