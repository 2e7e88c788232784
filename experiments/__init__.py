"""One script for each table or figure. docs/experiments.md says how to run and extend them."""
