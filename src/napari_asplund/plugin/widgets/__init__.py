"""The dock widgets. They hold no state, and only show a session."""
