"""Heads turn parameters, and perhaps context, into covariances.

A head is any `nn.Module` that maps its source's context (a tensor with one row a step, or None) to one covariance or
to one for every step.
"""
