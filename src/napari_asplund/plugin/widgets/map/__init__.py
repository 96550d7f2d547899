"""The widget 'Asplund map'."""
