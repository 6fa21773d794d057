"""Delimited text: records.py or bulk.py cuts it into cells, values.py reads them, and reader.py makes the dataset."""
