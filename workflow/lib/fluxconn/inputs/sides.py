"""The words for a hemisphere, in lower case, and the side that each means."""

SIDES = {"l": "L", "lh": "L", "left": "L", "r": "R", "rh": "R", "right": "R"}
