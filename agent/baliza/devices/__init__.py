"""The serial port, the modem, the pins and the board, turned into events."""
