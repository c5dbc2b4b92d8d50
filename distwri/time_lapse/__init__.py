"""Time-lapse: a baseline and its monitors, fitted together for one model and sparse changes."""
