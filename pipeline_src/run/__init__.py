"""One solve from start to end: its inputs, its limits, and the passing of results to storage."""
