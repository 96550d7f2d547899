"""The window in which the user checks random areas."""
