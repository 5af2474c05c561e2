"""The HTTP server for rankings, mastery, posteriors and the page. docs/http.md is the manual."""
