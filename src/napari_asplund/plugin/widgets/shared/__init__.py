"""Plots and thumbnails that several widgets use."""
