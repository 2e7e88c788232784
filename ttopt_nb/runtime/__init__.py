"""Running a search: options, the Python and the compiled loop, journals and workers."""
