"""The report and the live pages, as HTML without scripts."""
