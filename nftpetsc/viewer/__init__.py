"""A result as one HTML page, drawn by Plotly."""
