package ginmachine

import (
	"net/url"
	"slices"
	"strings"
)

// Rule names a kind of caller that a route accepts, and what such a caller must have.
// The rules are [Machines], [Users], [APIKeys] and [OAuthTokens].
type Rule interface{ compile() compiledRule }

// Machines accepts machine tokens.
type Machines struct {
	// IDs are the machines that may use the route. Nil means any machine, and an
	// empty list means none. A query with no rows commonly gives nil, so start a
	// list that you load as []string{}.
	IDs []string
}

// Users accepts the session token of a signed-in user. It reads the Authorization
// header, and no cookie. A session that is still pending gets a 403. It needs a key source.
type Users struct {
	// Origins are the web pages that the token may have been made for (its azp),
	// such as https://app.example.com. Case and a final slash are ignored, and there
	// are no wildcards. Nil means any origin, and an empty list means none.
	Origins []string
	// AllowNoOrigin admits a token with no origin although Origins is set. Tokens
	// for a native app, and those from Clerk's Backend API, have none.
	AllowNoOrigin bool

	// Roles are roles in the user's active organization, such as org:admin. The user
	// must have one of them. Nil means any user, and an empty list means none.
	// The "org:" may be left out, here and in Permissions.
	Roles []string
	// Permissions are permissions in that organization, such as org:orders:read. The
	// user must have all of them. Clerk puts none of its built-in permissions
	// (org:sys_…) in a token, so ask for a role in their place.
	//
	// Neither field says which organization is active. Check that with [Caller.OrgID].
	Permissions []string
}

// APIKeys accepts Clerk's API keys. It needs Config.SecretKey.
type APIKeys struct {
	// Scopes must all be among the key's. List at least one. Any user can make a
	// key, but only your backend can give a key a scope.
	Scopes []string
}

// OAuthTokens accepts the access tokens of Clerk's OAuth applications. JWTs need
// a key source, and opaque ones Config.SecretKey.
type OAuthTokens struct {
	// Scopes must all be among the token's.
	Scopes []string
	// Audience, if set, must be in the token's aud. A URL with no path matches with
	// or without a final slash. Config.Audience does not apply.
	Audience string
	// Clients are the IDs of the applications that may use the route. Nil means
	// any application, and an empty list means none, as in [Machines].
	Clients []string
	// MetadataURL, if set, is where the route's metadata is served (RFC 9728). Each
	// 401 and 403 of the guard then names it, so that an MCP client finds the issuer.
	MetadataURL string
}

func (r Machines) compile() compiledRule {
	subjects := slices.Clone(r.IDs)
	slices.Sort(subjects)
	return compiledRule{kind: KindMachine, subjects: subjects}
}

func (r Users) compile() compiledRule {
	return compiledRule{
		kind:            KindUser,
		audiences:       normalOrigins(r.Origins),
		allowNoAudience: r.AllowNoOrigin,
		givenOrigins:    r.Origins,
		roles:           withOrgPrefix(r.Roles),
		permissions:     withOrgPrefix(r.Permissions),
	}
}

func (r APIKeys) compile() compiledRule {
	return compiledRule{kind: KindAPIKey, scopes: slices.Clone(r.Scopes)}
}

func (r OAuthTokens) compile() compiledRule {
	rule := compiledRule{kind: KindOAuth, clients: slices.Clone(r.Clients), scopes: slices.Clone(r.Scopes), metadataURL: r.MetadataURL}
	if r.Audience != "" {
		rule.audiences = spellingsOf(r.Audience)
	}
	return rule
}

// spellingsOf returns the values of aud that match an audience. Some clients add a
// slash to a URL that has no path, so such a URL matches with and without one.
func spellingsOf(audience string) []string {
	bare := strings.TrimSuffix(audience, "/")
	u, err := url.Parse(bare)
	if err != nil || bare != u.Scheme+"://"+u.Host {
		return []string{audience}
	}
	return []string{bare, bare + "/"}
}
