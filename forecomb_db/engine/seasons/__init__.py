"""What the default's models are spared: the calendar's effects (`effects`), and clock changes (`clock`)."""
