"""The Asplund map of a viewer: its state, its work, and the events that it follows."""
