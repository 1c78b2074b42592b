"""One module for each link of `arraysync decode`, with a subclass of `Decoder` in it."""
