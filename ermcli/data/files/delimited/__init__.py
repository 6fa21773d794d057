"""Delimited text: records.py cuts it into cells, numbers.py reads them, and reader.py makes the dataset."""
