"""Reads and edits the text of an .inp file. An edit leaves every other byte as it was."""
