"""One analysis a file: its public function, and the `Record` that it returns, if any."""
