package ginmachine

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	machinePrefix = "mch_"
	opaquePrefix  = "mt_"
)

// Machine is an authenticated caller. It is immutable, so it is safe to keep
// and to share between goroutines.
type Machine struct {
	id      string
	tokenID string
	scopes  []string
	expires time.Time
	claims  string // a JSON object
}

// ID returns the machine's ID (mch_…). It is the only value that the caller
// cannot choose, and so the only one to authorize on.
func (m *Machine) ID() string { return m.id }

// TokenID returns the token's ID, which is not a secret. It is empty for a JWT
// without jti.
func (m *Machine) TokenID() string { return m.tokenID }

// Scopes returns a copy of the token's scopes. For an opaque token, they are
// the machines that Clerk lets it call. For a JWT they are the caller's own
// word: its custom claim scopes, or else aud.
func (m *Machine) Scopes() []string { return slices.Clone(m.scopes) }

// ExpiresAt returns when the token expires, or the zero time for an opaque
// token that never does.
func (m *Machine) ExpiresAt() time.Time { return m.expires }

// Claims decodes all of the token's claims into v, as [json.Unmarshal] does,
// except that a number in an interface value becomes a [json.Number] and keeps
// its digits. An opaque token has its custom claims, with sub, jti, iat, exp and
// scopes as a JWT would carry them.
func (m *Machine) Claims(v any) error {
	decoder := json.NewDecoder(strings.NewReader(m.claims))
	decoder.UseNumber()
	return decoder.Decode(v)
}

// size estimates the bytes that m keeps alive, erring high.
func (m *Machine) size() int {
	n := 128 + len(m.id) + len(m.tokenID) + len(m.claims) + 16*cap(m.scopes)
	for _, scope := range m.scopes {
		n += len(scope) + 8
	}
	return n
}

func checkSubject(subject string) *Refusal {
	if !strings.HasPrefix(subject, machinePrefix) || subject == machinePrefix {
		return refuse(ErrNotMachineToken, fmt.Errorf("the subject %.64q is not a machine ID", subject))
	}
	return nil
}
