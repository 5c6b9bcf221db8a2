"""Tables: first the block of data is found, then its names, and then which column is which."""
