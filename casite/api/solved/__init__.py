"""What `Result` is built from: a solved site, and the analyses that are its methods."""
