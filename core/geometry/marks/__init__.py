"""Finding the marks of a calibration plate in an image, without clicks and without knowing its pitch."""

from .found import Marker, Marks
from .plate import find_marks

__all__ = ["Marker", "Marks", "find_marks"]
