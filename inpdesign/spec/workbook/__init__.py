"""A spec as an Excel workbook: another spelling of the keys in `schema`."""
