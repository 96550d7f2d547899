"""All of the Asplund map widget. Start reading at panel.py."""
