"""Choosing an image among the layers, and reading the shapes that are drawn on it."""
