"""What the widgets share. It knows none of them, and nothing of the study."""
