"""What a model is: its equations, and the order, metric and names of its parameters."""
