"""The paper's figures and tables, redone with the library, and the page that shows them."""
