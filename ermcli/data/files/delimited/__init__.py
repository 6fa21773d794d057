"""Delimited text: records.py or bulk.py cuts it into cells, numbers.py reads them, reader.py makes the dataset."""
