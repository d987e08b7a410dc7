"""The values that maps and trends show, how far each is trusted, and yield."""
