package ginmachine

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// Rule names a kind of caller that a route accepts, and what it asks of one.
// The rules are [Machines], [Users], [APIKeys] and [OAuthTokens].
type Rule interface{ compile() compiledRule }

// Machines accepts machine tokens.
type Machines struct {
	// IDs may use the route. Nil means any machine, and an empty list none. A
	// query with no rows commonly gives nil, so start such a list as []string{}.
	IDs []string
}

// Users accepts the session token of a signed-in user, from the Authorization
// header alone. A session that is still pending gets a 403. It needs a key source.
type Users struct {
	// Origins are the pages that the token may have been made for (its azp), such
	// as https://app.example.com. Nil means any, and an empty list none. A token
	// from Clerk's Backend API has no origin, so only nil admits it.
	Origins []string
}

// APIKeys accepts Clerk's API keys. It needs Config.SecretKey.
type APIKeys struct {
	// Scopes must all be among the key's. Users can make keys for themselves,
	// but only your backend can give one a scope: with none, any user passes.
	Scopes []string
}

// OAuthTokens accepts the access tokens of Clerk's OAuth applications. JWTs need
// a key source, and opaque ones Config.SecretKey.
type OAuthTokens struct {
	// Scopes must all be among the token's.
	Scopes []string
	// Audience, if set, must be in the token's aud. A bare origin matches with or
	// without a final slash. Config.Audience does not apply.
	Audience string
	// Clients are the IDs of the applications that may use the route. Nil means
	// any, and an empty list none: mind that as for [Machines].
	Clients []string
	// MetadataURL, if set, is where the route's metadata is served (RFC 9728). Each
	// 401 and 403 of the guard then names it, so that an MCP client finds the issuer.
	MetadataURL string
}

// demands are a rule in the form that all kinds share.
type compiledRule struct {
	kind      Kind
	audiences []string // the caller needs one of them; nil for any
	subjects  []string // nil for any
	clients   []string // nil for any
	scopes    []string // the caller needs all of them

	metadataURL string
}

func (r Machines) compile() compiledRule {
	return compiledRule{kind: KindMachine, subjects: slices.Clone(r.IDs)}
}

func (r Users) compile() compiledRule {
	return compiledRule{kind: KindUser, audiences: slices.Clone(r.Origins)}
}

func (r APIKeys) compile() compiledRule {
	return compiledRule{kind: KindAPIKey, scopes: slices.Clone(r.Scopes)}
}

func (r OAuthTokens) compile() compiledRule {
	d := compiledRule{kind: KindOAuth, clients: slices.Clone(r.Clients), scopes: slices.Clone(r.Scopes), metadataURL: r.MetadataURL}
	if r.Audience != "" {
		d.audiences = spellingsOf(r.Audience)
	}
	return d
}

// spellingsOf returns a bare origin with and without the slash that clients add to it.
func spellingsOf(audience string) []string {
	bare := strings.TrimSuffix(audience, "/")
	u, err := url.Parse(bare)
	if err != nil || bare != u.Scheme+"://"+u.Host {
		return []string{audience}
	}
	return []string{bare, bare + "/"}
}

// String says whom the rule admits.
func (r compiledRule) String() string {
	phrases := []string{"any " + kinds[r.kind].noun}
	for _, limit := range []struct {
		words string
		list  []string
	}{{"of", r.subjects}, {"from the clients", r.clients}, {"meant for", r.audiences}} {
		if limit.list == nil {
			continue
		}
		if len(limit.list) == 0 {
			return "no " + kinds[r.kind].noun
		}
		phrases = append(phrases, fmt.Sprintf("%s %q", limit.words, limit.list))
	}
	if len(r.scopes) > 0 {
		phrases = append(phrases, fmt.Sprintf("with the scopes %q", r.scopes))
	}
	return strings.Join(phrases, " ")
}

func (r compiledRule) check(c *Caller) *Refusal {
	spec := kinds[c.kind]
	switch {
	case r.audiences != nil && !haveOneInCommon(r.audiences, c.audience):
		return refuse(ErrWrongAudience, fmt.Errorf("the %s is meant for %.200q, not for %q: %s", spec.noun, strings.Join(c.audience, " "), r.audiences, spec.audienceHint))
	case c.pending:
		return forbid("The session has a task to finish first", fmt.Errorf("the session of %.64q is pending", c.subject))
	case r.subjects != nil && !slices.Contains(r.subjects, c.subject):
		return refuse(ErrForbidden, fmt.Errorf("the route does not list %.64q", c.subject))
	case r.clients != nil && !slices.Contains(r.clients, c.clientID):
		return forbid("This application may not use this route", fmt.Errorf("the route does not list the OAuth client %.64q", c.clientID))
	}
	return r.checkScopes(c)
}

func (r compiledRule) checkScopes(c *Caller) *Refusal {
	var missing []string
	for _, scope := range r.scopes {
		if !slices.Contains(c.scopes, scope) {
			missing = append(missing, scope)
		}
	}
	if len(missing) == 0 {
		return nil
	}
	refusal := forbid("The token lacks a scope that this route needs", fmt.Errorf("the %s of %.64q lacks the scopes %q", c.kind, c.subject, missing))
	refusal.scopes = strings.Join(r.scopes, " ")
	return refusal
}

func forbid(message string, cause error) *Refusal {
	return &Refusal{code: ErrForbidden, message: message, cause: cause}
}

func haveOneInCommon(a, b []string) bool {
	return slices.ContainsFunc(a, func(item string) bool { return slices.Contains(b, item) })
}
