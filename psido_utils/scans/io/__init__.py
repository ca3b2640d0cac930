"""Reading scans from files, and writing images to them."""
