package ginmachine

import (
	"slices"
	"time"
)

// Caller is whoever made a request: a machine, a signed-in user, or the holder of
// an API key or an OAuth access token. It is immutable, so it is safe to keep and to share.
type Caller struct {
	credential
	kind     Kind
	clientID string
	audience []string // an OAuth token's aud, or a session's azp
	pending  bool     // a session whose user has yet to finish a task
	machine  *Machine // nil for any other kind
}

// machineCaller takes the scopes that Clerk vouches for, which in a JWT are none.
func machineCaller(c credential, vouched []string) *Caller {
	caller := &Caller{credential: c, kind: KindMachine, machine: &Machine{c}}
	caller.scopes = vouched
	return caller
}

// Kind returns the kind of the caller's token. Check it before you go by the
// subject: that of an API key can be a machine's ID.
func (c *Caller) Kind() Kind { return c.kind }

// Subject returns whom the token acts for: a user (user_…), an organization
// (org_…) or a machine (mch_…).
func (c *Caller) Subject() string { return c.subject }

// ClientID returns the OAuth application that holds the token, or "" for another kind.
func (c *Caller) ClientID() string { return c.clientID }

// Scopes returns a copy of the scopes that Clerk has set. A machine's JWT and a session have none.
func (c *Caller) Scopes() []string { return slices.Clone(c.scopes) }

// ExpiresAt returns when the token expires, or the zero time if it never does.
func (c *Caller) ExpiresAt() time.Time { return c.expires }

// Claims decodes all of the token's claims into v, as [Machine.Claims] does. A
// session has its ID in sid, and its organization in o.
func (c *Caller) Claims(v any) error { return c.decodeClaims(v) }

// size estimates the bytes that c keeps alive, erring high.
func (c *Caller) size() int {
	n := 296 + len(c.subject) + len(c.tokenID) + len(c.clientID) + len(c.claims)
	scopes := c.scopes
	if c.machine != nil {
		scopes = c.machine.scopes
	}
	for _, text := range slices.Concat(scopes, c.audience) {
		n += len(text) + 40
	}
	return n
}
