"""Excel workbooks: sheets.py gets the cells of .xlsx and .xls files, and reader.py makes the dataset."""
