"""Arrays, files, threads and messages: what every layer uses, with no chemistry in it."""
