"""Where images come from: folders, videos, bags and devices."""
