"""What the server sends, with a module for each part of the page. `typescript.py` writes the page's types from them."""
