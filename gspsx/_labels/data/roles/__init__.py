"""Which of a dataset's variables are responses, and which only say how it was laid out."""
