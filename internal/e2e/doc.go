// Package e2e tests what takes real processes: signals, crashes, several replicas
// on one store, and the programs of released commits. It builds the example app
// with the jobs in testdata. It is not part of the starter, whose own tests are short.
package e2e
