"""The live view in a browser: a small HTTP server, and the page in `static`."""
