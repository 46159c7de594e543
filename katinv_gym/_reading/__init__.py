"""Demand histories from CSV files, workbooks and tables, as people and spreadsheets save them."""
