"""The probability of a rare failure, by multilevel splitting and importance sampling."""
