"""What results say, as words, pictures and files for other tools."""
