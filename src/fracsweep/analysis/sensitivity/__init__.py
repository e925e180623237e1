"""How solutions respond to the parameters: near one cell, and over whole ranges."""
