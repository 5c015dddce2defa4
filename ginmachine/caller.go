package ginmachine

import (
	"log/slog"
	"slices"
	"time"
)

// Caller is whoever made a request: a machine, a signed-in user, or the holder of
// an API key or an OAuth access token. It is immutable, so it is safe to keep and to share.
type Caller struct {
	credential
	kind       Kind
	clientID   string
	audience   []string   // an OAuth token's aud, or a session's azp
	pending    bool       // a session whose user has yet to finish a task
	membership membership // of a session; an organization's API key has only the orgID
	machine    *Machine   // nil for any other kind
}

// machineCaller returns the Caller for a machine. Its Scopes are only those that
// Clerk has set, so a JWT has none. Machine.Scopes also has those that the machine chose.
func machineCaller(c credential, clerksScopes []string) *Caller {
	caller := &Caller{credential: c, kind: KindMachine, machine: &Machine{c}}
	caller.scopes = clerksScopes
	return caller
}

// Kind returns the kind of the caller's token. Check it before you authorize by
// Subject, because the subject of an API key can be a machine's ID.
func (c *Caller) Kind() Kind { return c.kind }

// Subject returns whom the token acts for: a user (user_…), an organization
// (org_…) or a machine (mch_…). For an impersonated session it is the user who is
// impersonated, and the claim act names who does that.
func (c *Caller) Subject() string { return c.subject }

// OrgID returns the organization that Clerk says the caller acts for, or "". Use
// it, and not Claims, to decide which tenant's data a request may see.
//
// For a session it is the active organization. For an API key it is the subject,
// if that is an organization. It is always "" for a machine, which chooses its own
// claims, and for an OAuth token, whose opaque form does not report an organization.
func (c *Caller) OrgID() string { return c.membership.orgID }

// ClientID returns the OAuth application that holds the token, or "" for another kind.
func (c *Caller) ClientID() string { return c.clientID }

// TokenID returns the ID of the token or API key, for an audit log. It is never
// a secret. It is empty for a JWT without jti.
func (c *Caller) TokenID() string { return c.tokenID }

// Scopes returns a copy of the scopes that Clerk has set. A machine's JWT and a session have none.
func (c *Caller) Scopes() []string { return slices.Clone(c.scopes) }

// ExpiresAt returns when the token expires, or the zero time if it never does.
func (c *Caller) ExpiresAt() time.Time { return c.expires }

// Claims decodes all of the token's claims into v, as [Machine.Claims] does.
//
// The claims sid, o and org_id count only if Kind is [KindUser]. A machine can
// put any of them in its own token. For the organization, use [Caller.OrgID].
func (c *Caller) Claims(v any) error { return c.decodeClaims(v) }

// LogValue implements [slog.LogValuer]. It gives kind, subject, orgId, clientId and
// tokenId, and leaves out those that are empty. It gives no custom claim.
func (c *Caller) LogValue() slog.Value {
	if c == nil {
		return slog.GroupValue()
	}
	attrs := []slog.Attr{
		slog.String("kind", string(c.kind)),
		slog.String("subject", c.subject),
		slog.String("orgId", c.OrgID()),
		slog.String("clientId", c.clientID),
		slog.String("tokenId", c.tokenID),
	}
	return slog.GroupValue(slices.DeleteFunc(attrs, func(a slog.Attr) bool { return a.Value.String() == "" })...)
}

// size estimates the bytes of memory that c keeps in use, erring high.
func (c *Caller) size() int {
	const structBytes, bytesPerItem = 352, 40
	n := structBytes + len(c.subject) + len(c.tokenID) + len(c.clientID) + len(c.claims)
	n += len(c.membership.orgID) + len(c.membership.role)
	scopes := c.scopes
	if c.machine != nil {
		scopes = c.machine.scopes
	}
	for _, item := range slices.Concat(scopes, c.audience, c.membership.permissions) {
		n += len(item) + bytesPerItem
	}
	return n
}
