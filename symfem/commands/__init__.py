"""The command line: its flags, what it reads, and one function for each command."""
