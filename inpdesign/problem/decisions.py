"""The manual shows `Design` under this import path, so it stays here."""

from inpdesign.assets.design import Design

__all__ = ["Design"]
