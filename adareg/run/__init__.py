"""From a job to its problem and its run file, and back from a stored run to its problem."""
