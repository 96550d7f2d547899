"""A count or a map as layers, and the user's edits of those back to the study."""
