"""Tables, figures and documents for a paper."""
