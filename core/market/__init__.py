"""What is listed and what it is quoted at."""
