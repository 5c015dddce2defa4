// Package e2e tests the example app as real processes. It is not part of the
// starter, whose own tests are short.
package e2e
