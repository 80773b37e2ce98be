"""Tables, CSV files and figures, made from plain arrays and text."""
