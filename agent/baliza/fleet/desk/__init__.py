"""The fleet desk: a live map, and the CECOCO API."""
