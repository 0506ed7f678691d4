"""What the experiments share: their options, calls to chartwell, tables and plots. It needs only Python."""

from common.lab import Failure, Lab, Ran, main, progress
from common.plot import plot
from common.table import table

__all__ = ["Failure", "Lab", "Ran", "main", "plot", "progress", "table"]
