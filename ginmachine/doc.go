// Package ginmachine authenticates Clerk machine tokens in Gin routers and elsewhere. It
// takes both of Clerk's formats: a JWT, which it verifies with the instance's public key,
// and an opaque token, which only Clerk can verify.
//
// Build one [Authenticator] at start-up, with [ConfigFromEnv] and [New]. Its methods return
// guards: Gin middleware that admits or refuses a request. Put [Authenticator.Require] or
// [Authenticator.RequireMachines] in front of a route, and read the caller in the handler
// with [MachineID].
//
// A route can also accept signed-in users, API keys and OAuth access tokens, with
// [Authenticator.Accept] and [CallerFrom]. For a multi-tenant API, see [Users] and
// [Caller.OrgID].
//
// The machine that mints a token chooses its custom claims, so authorize a machine by its ID
// alone.
//
// Package machineclient is the calling side, and package machinetest is a local issuer for
// tests.
package ginmachine
