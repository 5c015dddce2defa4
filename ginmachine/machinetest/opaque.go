package machinetest

import (
	"bytes"
	"encoding/json"
	"slices"
	"time"
)

// maxOpaqueTokens bounds the memory of an Issuer that runs for months.
const maxOpaqueTokens = 100_000

// token is a machine token as the Backend API describes it. Times are in milliseconds.
type token struct {
	Object           string          `json:"object"`
	ID               string          `json:"id"`
	Subject          string          `json:"subject"`
	Claims           json.RawMessage `json:"claims"`
	Scopes           []string        `json:"scopes"`
	Secret           string          `json:"token,omitempty"` // only in the reply to a mint
	Revoked          bool            `json:"revoked"`
	RevocationReason *string         `json:"revocation_reason"`
	Expired          bool            `json:"expired"`
	Expiration       int64           `json:"expiration"`
	LastUsedAt       *int64          `json:"last_used_at"`
	CreatedAt        int64           `json:"created_at"`
	UpdatedAt        int64           `json:"updated_at"`
}

func (t *token) revoke(reason *string) {
	t.Revoked, t.RevocationReason, t.UpdatedAt = true, reason, time.Now().UnixMilli()
}

// described returns t as of now, without its secret.
func (t *token) described() token {
	d := *t
	d.Secret, d.Expired = "", time.Now().UnixMilli() >= t.Expiration
	return d
}

// opaqueTokens holds the opaque tokens that were minted. The Issuer's mutex guards it.
type opaqueTokens struct {
	oldestFirst []*token
	bySecret    map[string]*token
}

func (o *opaqueTokens) add(t *token) (secret string) {
	if o.bySecret == nil {
		o.bySecret = map[string]*token{}
	}
	if len(o.oldestFirst) == maxOpaqueTokens {
		delete(o.bySecret, o.oldestFirst[0].Secret)
		o.oldestFirst = o.oldestFirst[1:]
	}
	t.Secret = newSecret("mt_")
	o.oldestFirst = append(o.oldestFirst, t)
	o.bySecret[t.Secret] = t
	return t.Secret
}

func (o *opaqueTokens) find(match func(*token) bool) *token {
	if at := slices.IndexFunc(o.oldestFirst, match); at >= 0 {
		return o.oldestFirst[at]
	}
	return nil
}

// reusable returns a live token just like t that has at least that long left, or nil.
func (o *opaqueTokens) reusable(t *token, left time.Duration) *token {
	return o.find(func(old *token) bool {
		return !old.Revoked && old.Expiration > time.Now().Add(left).UnixMilli() &&
			old.Subject == t.Subject && slices.Equal(old.Scopes, t.Scopes) && bytes.Equal(old.Claims, t.Claims)
	})
}
