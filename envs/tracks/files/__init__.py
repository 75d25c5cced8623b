"""From bytes to rows: archives, encodings, delimited text, XML and numbers."""
