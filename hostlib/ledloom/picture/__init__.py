"""From pixels to levels: curves, layouts, the colour path, and readers for pictures."""
