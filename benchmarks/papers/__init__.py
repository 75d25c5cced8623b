"""The four papers' tables and plots, rebuilt on the `-v0` scenes."""
