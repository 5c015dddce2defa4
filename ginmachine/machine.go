package ginmachine

import (
	"encoding/json"
	"slices"
	"strings"
	"time"
)

// credential holds the fields that every kind of token has.
type credential struct {
	subject string
	tokenID string
	scopes  []string
	expires time.Time
	claims  string // a JSON object
}

func (c *credential) decodeClaims(v any) error {
	decoder := json.NewDecoder(strings.NewReader(c.claims))
	decoder.UseNumber()
	return decoder.Decode(v)
}

// Machine is an authenticated machine. It is immutable, so it is safe to keep
// and to share between goroutines.
type Machine struct{ credential }

// ID returns the machine's ID (mch_…). Authorize by this alone: a machine chooses the other
// contents of its token.
func (m *Machine) ID() string { return m.subject }

// TokenID returns the token's ID, which is not a secret. It is empty for a JWT
// without jti.
func (m *Machine) TokenID() string { return m.tokenID }

// Scopes returns a copy of the token's scopes. For an opaque token, they are the machines
// that Clerk lets it call. For a JWT they are the custom claim scopes, or else aud. The
// machine chose those itself, so do not authorize by them.
func (m *Machine) Scopes() []string { return slices.Clone(m.scopes) }

// ExpiresAt returns when the token expires, or the zero time for an opaque
// token that never does.
func (m *Machine) ExpiresAt() time.Time { return m.expires }

// Claims decodes all of the token's claims into v, as [json.Unmarshal] does,
// except that a number in an interface value becomes a [json.Number] and keeps
// its digits. An opaque token has its custom claims, with sub, jti, iat, exp and
// scopes as a JWT would carry them.
func (m *Machine) Claims(v any) error { return m.decodeClaims(v) }
