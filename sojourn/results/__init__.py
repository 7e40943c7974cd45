"""What the commands return: the types of result, their files and their summaries."""
