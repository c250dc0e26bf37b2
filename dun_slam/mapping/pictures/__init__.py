"""What keyframes saw, and the pictures of the whole map that are made from it."""
