"""Finding a policy by its name, file, module or function, and sending it to a worker."""
