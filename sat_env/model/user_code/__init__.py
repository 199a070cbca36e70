"""Users' own code: loading it, recognising a change to it, and sending it to a worker."""
