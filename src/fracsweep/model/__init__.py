"""What a model is: its file, its expressions and their derivatives."""
