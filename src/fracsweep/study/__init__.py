"""A study: its file, its cells, its chunks, and the results that it stores."""
