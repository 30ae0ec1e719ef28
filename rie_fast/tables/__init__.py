"""Text files, workbooks and dates, read into columns of numbers. It knows nothing of studies."""
