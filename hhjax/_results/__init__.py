"""A fit's result: its layout, its summary and its file."""
