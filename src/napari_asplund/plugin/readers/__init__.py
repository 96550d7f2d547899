"""What happens when a file is dropped on napari."""
