"""Rows of a table as sentences in APA style: what was tested, the verdict, and the numbers."""
