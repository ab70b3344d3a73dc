"""The command line. Modules here import everything heavy inside their functions."""
