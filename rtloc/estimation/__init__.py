"""From what the search found to fixes and rejections."""
