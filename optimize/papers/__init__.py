"""The methods of the five papers, as published. The product's own path needs none of them."""
