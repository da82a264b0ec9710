"""From files and the caller's objects to a checked `Record` on an even time grid.

From a file to DataFrames:

1. `opening` reads the file through `formats` into a `Table` of `Column`s (`table`), and joins
   several files. `long_tables` separates channels that are stacked in one column.
2. `selection` picks the columns that the user asked for, or the default ones. `time.columns` finds
   the time column, and `steps` adds inputs that were stated instead of logged.
3. `alignment` puts those columns on one grid, with the repairs and the resampling of `time`.
   `cropping` then keeps the rows between two times.

Three modules drive these steps: `frames` for `stablefit.read`, `channels` for the command line and
the workflow, and `inspection` for ``stablefit inspect``.

From arrays, DataFrames, xarray or MNE objects to a `Record`, driven by `arrays.make_record`:

4. `conversion` turns each object into floats with labels, and `electrophysiology` those of MNE.
5. `indexes` reads the time from an index, and fills gaps or resamples.
6. `arrays` gathers the recordings, and has `stablefit.records.checks` check them.

A file that `frequency_detection` takes for a frequency response leaves after step 1.
`frequency_names` and `frequency_units` interpret its headings, and `frequency_tables` builds a
`FrequencyTable`. If it has no phase, `peaks` lists its peaks.

`names` and `unit_names` interpret text, `limits` bounds sizes, and `constants` holds thresholds.
"""
