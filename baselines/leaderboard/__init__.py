"""The benchmark: its tracks, the runs of a sweep, their records, and the tables that are made from them.

A sweep goes through the modules in this order: `planning` lists the runs, `sweep` hands those that a folder lacks to
`workers`, `runs` trains and scores one, `folders` stores its record, `standings` turns records into rows, and `report`
and `exports` write them out.
"""
