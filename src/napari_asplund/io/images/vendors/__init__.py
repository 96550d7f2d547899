"""Microscopes' own formats. Each module needs an optional package, so is imported only when a file asks."""
