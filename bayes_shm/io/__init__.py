"""Tables, logger recordings and the saved-file format."""
