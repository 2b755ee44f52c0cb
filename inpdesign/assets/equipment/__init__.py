"""Equipment: the assets other than pipes, which are pumps, tanks, valves and their operation."""
