"""How work gets done: a journal that resumes, local and Ray workers, and progress bars."""
