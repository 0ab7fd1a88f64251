"""Rolls a live cluster from one build to another and back: one story, on two platforms."""
