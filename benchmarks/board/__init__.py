"""The leaderboard: a versioned suite of fixed cases, its result files, and the site."""
