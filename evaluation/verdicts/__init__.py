"""Could the ego have avoided a failure? Reruns, searches for an escape, and failure modes."""
