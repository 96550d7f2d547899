"""The Colours widget: its state, its work, its layers and its panel. Start reading at panel.py."""
