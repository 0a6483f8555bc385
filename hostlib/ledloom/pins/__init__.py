"""What each chip does with its pins, and the timing rules of its datasheet.

This is a second transcription of the datasheets. It shares nothing with the drivers, so that one
slip cannot pass in both.
"""
