"""What a picture is: its planes, signal, metadata and geometry."""
