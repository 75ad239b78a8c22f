"""Where frames come from: files, pipes, URLs, other programs, and live feeds."""
