"""Layers and shapes as probes and examples."""
