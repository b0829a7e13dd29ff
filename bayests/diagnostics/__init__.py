"""What the data pin down, and whether the model fits them. Nothing here asks which family it holds."""
