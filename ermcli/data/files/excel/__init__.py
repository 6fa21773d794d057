"""Excel workbooks. reader.py and writer.py import and export datasets; workbook.py is how anything is written."""
