"""The task of `response`: how a mean answers to one, two or three kicks."""
