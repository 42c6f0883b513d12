"""A page in the browser for scrolling through results: what it shows, its figures, and its server."""
