"""Pictures of results, drawn with matplotlib and no display."""
