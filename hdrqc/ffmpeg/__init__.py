"""Finding and running the ffmpeg program, and reading its command lines and filter graphs."""
