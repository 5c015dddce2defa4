// Package peers holds the tests and benchmarks that need other people's
// libraries. It is a module of its own to keep those out of the main go.mod.
package peers
