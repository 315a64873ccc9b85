"""One module for each study. Its `run` takes a `Runner` and returns a `Report`."""
