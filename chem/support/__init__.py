"""Arrays, files, threads and messages: what every room uses, with no chemistry in it."""
