"""The functions that have no elementary formula."""
