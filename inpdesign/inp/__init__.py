"""The text of an .inp file: decode it, find fields, patch them, leave every other byte."""
