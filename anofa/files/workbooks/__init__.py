"""Spreadsheets: xlsx, xls, xlsb and ods."""
