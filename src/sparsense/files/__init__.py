"""Reading and writing users' files, for the command line. Nothing here is public."""
