"""The widget 'Find objects'."""
