"""The course: slides, problem sheets, an exam and the plans, made from ``course/`` and the book."""
