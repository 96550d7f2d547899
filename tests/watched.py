import threading
import traceback


class Watched:
    """A chunked array that notes how much of it is read, and by which threads."""

    def __init__(self, array, chunks):
        self.array, self.chunks = array, chunks
        self.shape, self.dtype, self.ndim, self.size = array.shape, array.dtype, array.ndim, array.size
        self.read, self.threads = 0, set()

    def __getitem__(self, index):
        part = self.array[index]
        if part.size:
            self.read += part.size
            # napari itself reads what it shows when the canvas changes size.
            if all(frame.f_code.co_name != "on_draw" for frame, _ in traceback.walk_stack(None)):
                self.threads.add(threading.current_thread())
        return part
