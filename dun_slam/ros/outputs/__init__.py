"""The topics that nodes publish, from steps and estimates."""
