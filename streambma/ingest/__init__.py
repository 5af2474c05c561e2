"""Turn users' answers, from topics, files and data frames, into checked values.

`events/`, `tables/` and `frames/` each take one kind of source apart, and word its refusals. They
share the rest: `columns/` finds which column holds what, `convert/` converts one value, `filters`
chooses rows, and `log/` works on a whole log once it has been read.
"""
