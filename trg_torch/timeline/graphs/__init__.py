"""A graph for each time scale, and the labels that spread over them."""
