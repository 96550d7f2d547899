"""Layers and shapes as images, examples and regions."""
