"""The web page of the control room: static files, and the layout of its diagrams."""
