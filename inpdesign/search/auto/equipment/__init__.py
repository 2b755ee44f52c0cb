"""The search of `auto` for problems with pumps, tanks, valves or operation. See docs/auto.md."""
