"""Reading users' tables, as spreadsheets, loggers and people write them. Nothing here imports JAX.

A file goes through three stages:

1. `table.py` opens it as rows of text cells, by `delimited.py`, `workbook.py` or `arrays.py`.
2. `layout.py` finds the headings, `rows.py` the rows of data, and `notation.py` the decimal mark.
3. `reader.py` gives each column its role, for one kind of table: `histogram.py`, `scatter.py`, `columns.py`,
   `specimens.py` or `trials.py`. `record.py` and `listing.py` stream the tables that may be too long to hold.

What is in doubt is refused or gets a warning, and every table has an *account*: one line that says what was read.
"""
