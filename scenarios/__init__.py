"""Cases, their files, and the forecast errors that disturb them."""
