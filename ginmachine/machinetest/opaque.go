package machinetest

import (
	"bytes"
	"encoding/json"
	"slices"
	"time"
)

// maxOpaqueTokens bounds the memory of an Issuer that runs for months.
const maxOpaqueTokens = 100_000

// The objects that the Backend API verifies, and the prefixes of their secrets.
const (
	machineObject = "machine_to_machine_token"
	apiKeyObject  = "api_key"
	oauthObject   = "clerk_idp_oauth_access_token"
)

var secretPrefixes = map[string]string{machineObject: "mt_", apiKeyObject: "ak_", oauthObject: "oat_"}

// token is a token of any kind as the Backend API describes it. Times are in milliseconds.
type token struct {
	Object           string          `json:"object"`
	ID               string          `json:"id"`
	Type             string          `json:"type,omitempty"`      // of an API key
	Name             string          `json:"name,omitempty"`      // likewise
	ClientID         string          `json:"client_id,omitempty"` // of an OAuth token
	Audience         []string        `json:"aud,omitempty"`       // likewise
	Subject          string          `json:"subject"`
	Claims           json.RawMessage `json:"claims"`
	Scopes           []string        `json:"scopes"`
	Secret           string          `json:"token,omitempty"` // only in the reply to a mint
	Revoked          bool            `json:"revoked"`
	RevocationReason *string         `json:"revocation_reason"`
	Expired          bool            `json:"expired"`
	Expiration       *int64          `json:"expiration"` // nil for an API key that never expires
	LastUsedAt       *int64          `json:"last_used_at"`
	CreatedAt        int64           `json:"created_at"`
	UpdatedAt        int64           `json:"updated_at"`
}

func (t *token) revoke(reason *string) {
	t.Revoked, t.RevocationReason, t.UpdatedAt = true, reason, time.Now().UnixMilli()
}

// described returns a copy of t for a reply: without its secret, and with Expired up to
// date.
func (t *token) described() token {
	d := *t
	d.Secret = ""
	d.Expired = t.Expiration != nil && time.Now().UnixMilli() >= *t.Expiration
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
	t.Secret = newSecret(secretPrefixes[t.Object])
	o.oldestFirst = append(o.oldestFirst, t)
	o.bySecret[t.Secret] = t
	return t.Secret
}

// withSecret returns nil unless the secret is that of such an object.
func (o *opaqueTokens) withSecret(object, secret string) *token {
	if t := o.bySecret[secret]; t != nil && t.Object == object {
		return t
	}
	return nil
}

func (o *opaqueTokens) find(match func(*token) bool) *token {
	if at := slices.IndexFunc(o.oldestFirst, match); at >= 0 {
		return o.oldestFirst[at]
	}
	return nil
}

// reusable returns an unrevoked token with the same subject, scopes and claims as t that is
// valid for longer than left, or nil.
func (o *opaqueTokens) reusable(t *token, left time.Duration) *token {
	return o.find(func(old *token) bool {
		return old.Object == machineObject && !old.Revoked && *old.Expiration > time.Now().Add(left).UnixMilli() &&
			old.Subject == t.Subject && slices.Equal(old.Scopes, t.Scopes) && bytes.Equal(old.Claims, t.Claims)
	})
}
