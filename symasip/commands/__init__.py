"""One file for each public function: its documentation, and the checks of its arguments."""
