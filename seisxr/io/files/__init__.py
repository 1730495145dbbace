"""Paths, URLs and bytes: finding, opening and recognising files, and writing them safely."""
