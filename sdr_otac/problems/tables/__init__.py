"""Reading tables of numbers from the text files that users have."""
