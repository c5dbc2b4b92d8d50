"""Optimisers as explicit state and a step, so that a run can stop and resume anywhere."""
