// Package around tests ginmachine with what surrounds it: a browser, Compose,
// CORS and tracing. It stands apart so that the benchmarks do not link those in.
package around
