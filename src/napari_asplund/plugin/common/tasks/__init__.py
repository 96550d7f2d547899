"""The one way to do something later or on a worker, and to say what came of it."""
