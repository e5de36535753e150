"""From a file or a DataFrame to a table of readings.

The work goes in four steps, and `readings.read` takes them in turn:

1. `sources` gives rows of cells, from `text_files`, `workbooks` or `frames`.
2. `headers` tells the header and the data from titles, notes and totals.
3. `layouts` brings the data to a reading in each row. `wide`, `time_role`, `unit_role` and `level_role` say what each
   column holds. They guess only where one answer is clearly right, and otherwise refuse and name the flag.
4. `numbers` and `times` read the cells, `renewals` and `repeats` put them in order, and `points` holds the result.
"""

from baselines.advice.readings.layout import LAYOUTS, Layout
from baselines.advice.readings.messages import in_rows
from baselines.advice.readings.points import Points, Readings
from baselines.advice.readings.readings import read
from baselines.advice.readings.sources import Source
from baselines.advice.readings.times import SECONDS

__all__ = ["LAYOUTS", "SECONDS", "Layout", "Points", "Readings", "Source", "in_rows", "read"]
