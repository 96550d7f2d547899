"""The widget 'Explain a match'."""
