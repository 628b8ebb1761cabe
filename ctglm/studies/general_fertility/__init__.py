"""General fertility as the proportion married times marital fertility."""
