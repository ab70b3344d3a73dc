"""What runs leave behind: results, and the folders that hold them."""
