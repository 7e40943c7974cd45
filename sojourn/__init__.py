"""Cancer screening models: simulate them, solve them exactly, fit them and size a trial."""
