"""Tables and plots of plain values. Nothing here knows how they were computed."""
