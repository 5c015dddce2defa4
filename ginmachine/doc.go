// Package ginmachine authenticates Clerk machine tokens, both JWT and opaque,
// in Gin routers and elsewhere.
//
// Build one [Authenticator] at start-up, with [ConfigFromEnv] and [New]. Put
// [Authenticator.Require] or [Authenticator.RequireMachines] in front of a
// route, and read the caller in the handler with [MachineID].
//
// A route can also accept signed-in users, API keys and OAuth access tokens, with
// [Authenticator.Accept] and [CallerFrom].
//
// The machine that mints a token chooses its custom claims, so authorize on the
// machine's ID alone.
//
// Package machineclient is the calling side, and package machinetest is a local
// issuer for tests.
package ginmachine
