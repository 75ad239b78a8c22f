"""Pages that stand alone: a file for each kind, the templates, and the style and scripts they share."""
