"""All of the Find objects widget. Its state and actions are in session.py."""
