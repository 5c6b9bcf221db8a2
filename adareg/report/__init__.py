"""Numbers from run files: claims, tables and the results page."""
