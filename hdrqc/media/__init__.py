"""From files, pipes and URLs to frames whose signal is known."""
