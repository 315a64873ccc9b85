"""The numerical steps from rows to confidence sets, in numpy and scipy alone."""
