package main

// deps is what the jobs and the routes work with. To give them a database or a
// client, add a field here, set it in openDeps, and close it in close.
type deps struct{}

// openDeps runs once at start-up, after .env has been read.
func openDeps() (*deps, error) {
	return &deps{}, nil
}

// close runs once at the end, after the last job has stopped.
func (*deps) close() {}
