"""Arrays, images and sound, in and out of files."""
